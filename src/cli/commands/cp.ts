import { Client } from '../../client/sdk/client.js';
import { copyEnds } from '../copy-ends.js';
import { say } from '../output.js';
import { withProgress } from '../progress.js';

export async function cp(
  src: string,
  dest: string,
  { followLink, user }: { followLink?: boolean; user?: string },
): Promise<void> {
  const { method, id, source, destination } = copyEnds(src, dest);
  const client = new Client();
  await withProgress(source, (transfer) =>
    client[method](id, source, destination, { ...transfer, followLink, user, onNotice: ({ message }) => say(message) }),
  );
}
