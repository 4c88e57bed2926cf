import { once } from 'node:events';
import { Client } from '../../client/sdk/client.js';
import { isUuid } from '../../model/ids.js';
import { forEachJob, jobsOfBatch } from '../batch-jobs.js';
import { labelled, lineStamper } from '../log-lines.js';
import { say } from '../output.js';

/** Each followed job holds two connections. */
const MAX_FOLLOWED = 64;

interface Options {
  follow?: boolean;
  tail?: number | 'all';
  timestamps?: boolean;
  attempt?: number;
}

export async function logs(id: string, options: Options): Promise<void> {
  const client = new Client();
  const { uuid, isBatch } = await client.batches.identify(id);
  // A container's uuid also names the attempt.
  if (!isBatch) return printLog(client, isUuid(id, 'container') ? id : uuid, options);

  const all = await jobsOfBatch(client, uuid);
  const jobs = all.filter(({ attempts, state }) => attempts.length > 0 || (options.follow && state !== 'Final'));
  const width = options.follow ? Math.max(MAX_FOLLOWED, all[0]?.node_count ?? 0) : 1;
  if (options.follow && jobs.length > width) say(`following ${width} jobs at a time; the others come as these end`);
  for (const stream of [process.stdout, process.stderr]) stream.setMaxListeners(0);
  await forEachJob(jobs, width, (job) => printLog(client, job.uuid, options, job.folder));
}

async function printLog(client: Client, id: string, { tail, ...options }: Options, label?: string): Promise<void> {
  async function* pieces() {
    const stamp = lineStamper();
    const chunks = client.logs(id, {
      ...options,
      tail: tail === 'all' ? undefined : tail,
      onNotice: ({ message }) => say(label ? `${label}: ${message}` : message),
    });
    for await (const chunk of chunks) yield { stream: chunk.stream, data: chunk.time ? stamp(chunk) : chunk.data };
  }
  for await (const { stream, data } of label ? labelled(pieces(), label) : pieces()) {
    if (!process[stream].write(data)) await once(process[stream], 'drain');
  }
}
