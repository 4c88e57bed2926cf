import type { Client } from '../client/sdk/client.js';
import type { Job } from '../model/records/records.js';
import { forEachId, harmless, type JsonOption, print, printJson } from './output.js';

/** Reports each request as it ends. The exit code is 0 only if all succeeded. */
export async function waitForAll(
  client: Client,
  uuids: string[],
  options: JsonOption,
  onEnd?: (job: Job) => Promise<void>,
): Promise<void> {
  const jobs = await forEachId(uuids, async (uuid) => {
    const job = await client.wait(uuid);
    await onEnd?.(job);
    const label = job.name ? ` (${job.name})` : '';
    if (!options.json)
      print(harmless(`${uuid} ${job.outcome}${label}${job.failure ? `: ${job.failure.message}` : ''}`));
    if (job.outcome !== 'succeeded') process.exitCode = 1;
    return job;
  });
  if (options.json) printJson(jobs);
}
