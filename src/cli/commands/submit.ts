import { ApiError } from '../../client/errors.js';
import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import { type NotifyFlags, notifyOf } from '../notify-flag.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { requestsIn, withPlace } from '../request-files.js';

/** The files make one batch, so a fault in the last request does not leave the others running. */
export async function submit(
  files: string[],
  options: JsonOption & NotifyFlags & { name?: string; dryRun?: boolean },
): Promise<void> {
  const found = files.flatMap(requestsIn);
  const { requests } = await new Client().batches
    .submit(
      found.map(({ request }) => request),
      { ...options, notify: notifyOf(options) },
    )
    .catch((error) => {
      if (!(error instanceof ApiError)) throw error;
      throw invalid(withPlace(error.message, found));
    });
  if (options.json) printJson(requests);
  else if (options.dryRun)
    say(`${requests.length === 1 ? 'the request is' : `all ${requests.length} requests are`} valid`);
  else for (const { uuid } of requests) print(uuid);
}
