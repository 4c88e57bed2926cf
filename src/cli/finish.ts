import type { Client } from '../client/sdk/client.js';
import type { Batch, Job } from '../model/records/records.js';
import { fetchOutput } from './fetch-output.js';
import { attachToNodes } from './nodes.js';
import type { JsonOption } from './output.js';
import { BERTH_FAILED, printJson, say, shortId } from './output.js';

export async function followNodes(client: Client, batch: Batch, destination: string | undefined, options: JsonOption) {
  const job = await attachToNodes(client, batch, destination, options.json ?? false);
  await finish(client, destination ? { ...job, output_uuid: null } : job, undefined, {});
  if (options.json) printJson(await client.batches.show(batch.uuid));
}

export async function finish(
  client: Client,
  job: Job,
  destination: string | undefined,
  options: JsonOption,
): Promise<void> {
  const { container, failure, output_uuid } = job;
  if (destination) await fetchOutput(client, job, destination);
  else if (output_uuid) say(`output ${container?.output}; fetch it with "berth get ${shortId(job.uuid)} DEST"`);
  if (job.output_partial) say('the output is partial: it is what the job had written when it was stopped');
  if (container?.runtime_status.warning) say(container.runtime_status.warning);
  if (failure && failure.kind !== 'exit_code') {
    say(`${job.outcome}: ${failure.message}${failure.kind === 'out_of_memory' ? '. Ask for more with -m.' : ''}`);
  }
  if (job.checkpoint && job.outcome !== 'succeeded')
    say(`"berth rerun --resume ${shortId(job.uuid)}" goes on from its last checkpoint`);
  if (options.json) printJson(job);
  const ranToItsEnd = job.outcome === 'succeeded' || job.outcome === 'failed';
  process.exitCode = (ranToItsEnd ? container?.exit_code : null) ?? BERTH_FAILED;
}
