import { join } from 'node:path';
import type { Client } from '../client/sdk/client.js';
import type { Batch, Job } from '../model/records/records.js';
import { invalid } from '../model/refusal.js';
import { MAX_NODES } from '../model/requests/nodes.js';
import type { RequestInput } from '../model/requests/request.js';
import { attach } from './attach.js';
import { fetchCommand, sayGoesOn, tellIfLeft } from './fetch-hint.js';
import { fetchOutput } from './fetch-output.js';
import { harmless, say } from './output.js';

export function nodeCountOf(text: string): number {
  const count = /^\d+$/.test(text) ? Number(text) : 0;
  if (count < 1 || count > MAX_NODES)
    throw invalid(`--nodes: expected a whole number from 1 to ${MAX_NODES}, got "${text}"`);
  return count;
}

/** The name and `notify` go to the batch, and a reserved address to node 0. */
export function submitNodes(
  client: Client,
  { name, notify, ip_reservation_token, ...request }: RequestInput,
  count: number,
): Promise<Batch> {
  const requests = Array.from({ length: count }, (_, rank) => ({
    ...request,
    runtime_constraints: { ...request.runtime_constraints, internet: true },
    name: name && `${name}[${rank}]`,
    ip_reservation_token: rank === 0 ? ip_reservation_token : undefined,
  }));
  return client.batches.submit(requests, { name: name ?? undefined, together: true, notify });
}

/**
 * Shows node 0's log unchanged, and the other nodes' logs line by line on stderr. Returns the node that decides the
 * job's outcome.
 */
export async function attachToNodes(
  client: Client,
  { uuid: batch, requests }: Batch,
  destination: string | undefined,
  toStderr: boolean,
): Promise<Job> {
  const tell = () => sayGoesOn(batch, destination ? [fetchCommand(batch, destination)] : []);
  const jobs = await tellIfLeft(tell, ['SIGHUP'], () =>
    Promise.all(
      requests.map(({ uuid }, rank) => (rank === 0 ? attach(client, uuid, toStderr) : showLines(client, uuid, rank))),
    ),
  );
  if (destination) for (const job of jobs) await fetchOutput(client, job, join(destination, String(job.node_rank)));
  const culprit = jobs.find(({ failure }) => failure && failure.kind !== 'peer');
  if (culprit?.failure?.kind === 'exit_code') say(`node ${culprit.node_rank} failed: ${culprit.failure.message}`);
  return culprit ?? (jobs[0] as Job);
}

async function showLines(client: Client, uuid: string, rank: number): Promise<Job> {
  const show = (line: string) => process.stderr.write(`[${rank}] ${harmless(line)}\n`);
  const streams = {
    stdout: { decoder: new TextDecoder(), rest: '' },
    stderr: { decoder: new TextDecoder(), rest: '' },
  };
  for await (const { stream, data } of client.logs(uuid, { follow: true })) {
    const own = streams[stream];
    const lines = (own.rest + own.decoder.decode(data, { stream: true })).split(/\r\n?|\n/);
    own.rest = lines.pop() ?? '';
    for (const line of lines) show(line);
  }
  for (const { rest } of Object.values(streams)) if (rest) show(rest);
  return client.wait(uuid);
}
