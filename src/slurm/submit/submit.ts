import { ApiError } from '../../client/errors.js';
import type { Batch } from '../../model/records/records.js';
import type { RequestInput } from '../../model/requests/request.js';
import { api, fetchSite, PATIENCE, steer } from '../api.js';
import { isSet, type Options } from '../options.js';
import { parseIndexes } from '../ranges.js';
import { submissionFailed } from './allocation.js';
import { waitsOf } from './dependencies.js';
import { checkOptions, noticeOf } from './job-options.js';
import { newKey } from './key.js';
import { notifyOf } from './steering.js';
import { requestsOfNodes, type Work } from './template.js';
import { arrayVariables, asText } from './variables.js';

export interface Submitted {
  number: number;
  /** For each job, the request of its first node. */
  uuids: string[];
}

/** Submits a job or an array. With `--test-only` it is checked, and nothing is stored. */
export async function submit(options: Options, work: Work): Promise<Submitted> {
  const ignored = checkOptions(options, work.script ? 'sbatch' : 'srun');
  const array = options.array === undefined ? undefined : parseIndexes(options.array);
  if (options.array !== undefined && !array) throw submissionFailed('Invalid job array specification');
  const indexes = array?.indexes ?? [undefined];
  const [site, { first }] = await Promise.all([
    fetchSite(),
    api().json<{ first: number }>('POST', '/berth/v1/job_numbers', { ...PATIENCE, json: { count: indexes.length } }),
  ]);
  const nodes = requestsOfNodes(options, work, site, newKey(), ignored);
  const notify = notifyOf(options, site, ignored);
  const waitsFor = await waitsOf(options.dependency, options['job-name'] ?? work.name, first);

  const ofArray = array && arrayVariables(first, array.indexes);
  const jobs = indexes.map((index, at) => {
    const own = asText({ SLURM_JOB_ID: first + at, SLURM_JOBID: first + at, SLURM_ARRAY_TASK_ID: index });
    const fields = { job_number: first + at, array_index: index, array_limit: array?.limit, wait_for: waitsFor(index) };
    return nodes.map(
      (node): RequestInput => ({ ...node, ...fields, environment: { ...node.environment, ...ofArray, ...own } }),
    );
  });
  // The nodes of a job are a batch of their own.
  const together = nodes.length > 1;
  const name = array || together ? nodes[0]?.name : null;
  const uuids: string[] = [];
  try {
    for (const requests of together ? jobs : [jobs.flat()]) {
      const notified = name ? { requests, notify } : { requests: requests.map((request) => ({ ...request, notify })) };
      const batch = await api().json<Batch>('POST', '/berth/v1/batches', {
        ...PATIENCE,
        query: { dry_run: isSet(options, 'test-only') },
        headers: { 'idempotency-key': `slurm-${requests[0]?.job_number}` },
        json: { name, together, ...notified },
      });
      uuids.push(...batch.requests.slice(0, together ? 1 : undefined).map(({ uuid }) => uuid));
    }
  } catch (error) {
    for (const uuid of uuids) await steer(uuid, 'cancel').catch(() => {});
    throw error instanceof ApiError ? submissionFailed(error.message.replace(/^requests\[\d+\](\.|: )/, '')) : error;
  }
  noticeOf(ignored, options);
  return { number: first, uuids };
}
