import { NotFoundError } from '../client/errors.js';
import { mapInParallel } from '../client/parallel.js';
import type { Client } from '../client/sdk/client.js';
import type { ContainerRequest } from '../model/records/records.js';
import { withFolders } from '../model/requests/job-folders.js';
import { plural } from '../model/units.js';
import { say } from './output.js';

const MAX_REPORTED = 5;
export const CALLS_AT_ONCE = 8;

/** `folder` also labels the job in what is printed. */
export type BatchJob = ContainerRequest & { folder: string };

export async function jobsOfBatch(client: Client, uuid: string): Promise<BatchJob[]> {
  const batch = await client.batches.show(uuid);
  return withFolders(batch, batch.requests);
}

/** Does something for each job. A job that lacks what is asked for is reported at the end, and stops no other. */
export async function forEachJob<T>(jobs: BatchJob[], width: number, work: (job: BatchJob) => Promise<T>) {
  const lacking: string[] = [];
  const results = await mapInParallel(jobs, width, (job) =>
    work(job).then(
      (result) => [result],
      (error) => {
        if (!(error instanceof NotFoundError)) throw error;
        lacking.push(`${job.folder}: ${error.message}`);
        return [];
      },
    ),
  );
  for (const line of lacking.slice(0, MAX_REPORTED)) say(line);
  if (lacking.length > MAX_REPORTED) say(`${lacking.length} of ${plural(jobs.length, 'job')} were left out`);
  if (lacking.length > 0) process.exitCode = 1;
  return results.flat(1) as T[];
}

/** The jobs that keep an output, if `id` names a batch. `inside` is the `/path` with which the id goes on, or empty. */
export async function batchOutputs(client: Client, id: string) {
  const found = await client.batches.locate(id);
  if (!found) return undefined;
  const jobs = (await jobsOfBatch(client, found.uuid)).filter(({ output_path }) => output_path);
  if (jobs.length === 0) throw new NotFoundError(404, `no job of batch ${found.uuid} keeps an output`);
  return { jobs, inside: found.inside };
}
