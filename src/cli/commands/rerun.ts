import { Client } from '../../client/sdk/client.js';
import type { Job } from '../../model/records/records.js';
import { invalid } from '../../model/refusal.js';
import { attach } from '../attach.js';
import { fetchCommand, sayGoesOn } from '../fetch-hint.js';
import { finish, followNodes } from '../finish.js';
import { type NotifyFlags, notifyOf } from '../notify-flag.js';
import { type JsonOption, print, say } from '../output.js';
import { destinationOf } from '../output-flags.js';
import type { ResourceFlags } from '../resource-flags.js';
import { constraintsOf, schedulingOf } from '../resource-flags.js';
import { secretOf, withFlagNames } from '../run-request.js';

interface Options extends ResourceFlags, NotifyFlags, JsonOption {
  detach?: boolean;
  resume?: boolean;
  out?: string;
  secret?: string[];
  priority?: string;
}

export async function rerun(id: string, options: Options): Promise<void> {
  const client = new Client();
  const { uuid: found, isBatch } = await client.batches.identify(id);
  const members = isBatch ? (await client.batches.show(found)).requests : [];
  if (isBatch && !(options.resume && members[0]?.node_count))
    throw invalid(`${id} is a batch; name one of its jobs, or use --resume on a multi-node job`);
  const original = await client.show(members[0]?.uuid ?? found);
  const { resume, priority, json = false } = options;
  const destination = options.out && destinationOf(options.out);
  for (const { uuid } of members) await client.settled(uuid);

  const { uuid, batch_uuid } = await withFlagNames(() =>
    client.rerun(original.uuid, {
      ...{ resume, priority },
      notify: notifyOf(options),
      runtime_constraints: constraintsOf(options),
      scheduling_parameters: schedulingOf(options),
      secret_mounts: Object.fromEntries((options.secret ?? []).map(secretOf)),
    }),
  );
  if (options.detach) {
    const id = batch_uuid ?? uuid;
    if (destination) sayGoesOn(id, [fetchCommand(id, destination)]);
    return print(id);
  }
  if (batch_uuid) return followNodes(client, await client.batches.show(batch_uuid), destination, options);
  const job = await attach(client, uuid, json);
  await finish(client, job, destination, options);
  if (!resume && job.container?.state === 'Complete') say(comparison(await client.show(original.uuid), job));
}

function comparison({ container: before }: Job, { container: after }: Job): string {
  if (before?.state !== 'Complete') return 'the first run did not complete, so there is nothing to compare';
  const exit =
    before.exit_code === after?.exit_code
      ? ''
      : `; the exit code was ${before.exit_code} and is now ${after?.exit_code}`;
  if (!before.output) return `the job keeps no output to compare${exit}`;
  if (before.output === after?.output) return `the output came out the same${exit}`;
  return `the output differs: it was ${before.output} and is now ${after?.output}${exit}`;
}
