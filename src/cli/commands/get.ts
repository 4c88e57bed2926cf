import { join } from 'node:path';
import { Client } from '../../client/sdk/client.js';
import { batchOutputs, CALLS_AT_ONCE, forEachJob } from '../batch-jobs.js';
import { say } from '../output.js';
import { withProgress } from '../progress.js';

export async function get(id: string, destination: string, { attempt }: { attempt?: number }): Promise<void> {
  const client = new Client();
  const batch = await batchOutputs(client, id);
  if (!batch) {
    await withProgress(destination, (options) =>
      client.get(id, destination, { ...options, attempt, onNotice: ({ message }) => say(message) }),
    );
    return;
  }
  // The trailing slash puts a single file inside the job's folder.
  await forEachJob(batch.jobs, CALLS_AT_ONCE, ({ uuid, folder }) =>
    client.get(uuid + batch.inside, `${join(destination, folder)}/`, {
      attempt,
      onNotice: ({ message }) => say(`${folder}: ${message}`),
    }),
  );
}
