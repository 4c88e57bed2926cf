import type { Client } from '../client/sdk/client.js';
import type { Job } from '../model/records/records.js';
import { CALLS_AT_ONCE } from './batch-jobs.js';
import { forEachId, harmless, type JsonOption, print, printJson } from './output.js';

/** Reports each request as it ends. The exit code is 0 only if all succeeded. */
export async function waitForAll(
  client: Client,
  uuids: string[],
  options: JsonOption,
  onEnd?: (job: Job) => Promise<void>,
): Promise<void> {
  const leave = new AbortController();
  const next = waitingAhead(client, uuids, leave.signal);
  const jobs = await forEachId(uuids, async (uuid) => {
    const job = await next();
    await onEnd?.(job);
    const label = job.name ? ` (${job.name})` : '';
    if (!options.json)
      print(harmless(`${uuid} ${job.outcome}${label}${job.failure ? `: ${job.failure.message}` : ''}`));
    if (job.outcome !== 'succeeded') process.exitCode = 1;
    return job;
  }).finally(() => leave.abort());
  if (options.json) printJson(jobs);
}

/** Returns a function that waits for each request in turn. The next few are asked for meanwhile. */
function waitingAhead(client: Client, uuids: string[], signal: AbortSignal): () => Promise<Job> {
  const waits: Promise<Job>[] = [];
  let asked = 0;
  return () => {
    for (; waits.length < CALLS_AT_ONCE && asked < uuids.length; asked += 1) {
      const wait = client.wait(uuids[asked] as string, { signal });
      // A failure is reported when its turn comes.
      wait.catch(() => {});
      waits.push(wait);
    }
    return waits.shift() as Promise<Job>;
  };
}
