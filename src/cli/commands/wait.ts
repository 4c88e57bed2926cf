import { Client } from '../../client/client.js';
import { forEachId, harmless, type JsonOption, print, printJson } from '../output.js';

export async function wait(ids: string[], options: JsonOption): Promise<void> {
  const client = new Client();
  // All are looked up first, so that a mistyped id is reported now and not hours later.
  const uuids = await forEachId(ids, async (id) => (await client.show(id)).uuid);
  const jobs = await forEachId(uuids, async (uuid) => {
    const job = await client.wait(uuid);
    if (!options.json) print(harmless(`${uuid} ${job.outcome}${job.failure ? `: ${job.failure.message}` : ''}`));
    if (job.outcome !== 'succeeded') process.exitCode = 1;
    return job;
  });
  if (options.json) printJson(jobs);
}
