import { Client } from '../../client/sdk/client.js';
import { saverOf } from '../../model/records/attempts.js';
import type { Attempt, Container, Job } from '../../model/records/records.js';
import { describeUse } from '../../model/records/resource-use.js';
import type { Mount, ResolvedMount } from '../../model/requests/mounts.js';
import { shellWord } from '../../model/requests/summary.js';
import { formatSize, plural } from '../../model/units.js';
import { printBatch } from '../batch-summary.js';
import { notificationRows } from '../notification-rows.js';
import { type JsonOption, printJson } from '../output.js';
import { age, printTable, timeBetween } from '../table.js';

export async function show(id: string, options: JsonOption): Promise<void> {
  const client = new Client();
  const { uuid, isBatch } = await client.batches.identify(id);
  if (isBatch) {
    const batch = await client.batches.show(uuid);
    return options.json ? printJson(batch) : printBatch(batch, await notificationRows(client, uuid));
  }
  const job = await client.show(uuid);
  const { container, checkpoint } = job;
  const use = container?.started_at ? await client.resourceUse(container) : null;
  if (options.json) return printJson({ ...job, resource_use: use });
  const { entrypoint, command, mounts } = container ?? job;
  const rows = [
    ['Request', job.uuid],
    ['Name', job.name],
    ['Number', job.job_number],
    ['Status', `${job.status} (${job.state})`],
    ['Waiting', job.waiting_reason],
    ['Failure', job.failure && `${job.failure.message} (${job.failure.kind})`],
    ...(container ? warningsOf(container) : []).map((warning) => ['Warning', warning]),
    ['Error', container?.runtime_status.error],
    [
      'Progress',
      container?.state === 'Running' && container.progress > 0 ? `${Math.round(container.progress * 100)}%` : null,
    ],
    ['After', describeAfter(job)],
    ['Priority', job.priority],
    ['Created', `${job.created_at.slice(0, 19)}Z, ${age(job.created_at)}`],
    ['Image', `${job.container_image}${container ? ` (${container.container_image.slice(0, 19)})` : ''}`],
    ['Command', [...(entrypoint ?? []), ...(command ?? [])].map(shellWord).join(' ')],
    ['Runs as', container?.account ?? container?.runtime_constraints.user],
    ['GPUs', container?.gpu_uuids.join(', ')],
    ['Node', job.node_count && `${job.node_rank} of ${job.node_count}, in batch ${job.batch_uuid}`],
    ['Address', container?.ip_address ?? job.reserved_address],
    ['Resources', container && resourcesOf(container)],
    ...(use ? describeUse(use) : []),
    ...Object.entries<Mount | ResolvedMount>(mounts).map(([target, mount]) => [
      'Mount',
      `${target}: ${describeMount(mount)}`,
    ]),
    ...job.attempts.map((attempt, index) => [`Attempt ${index + 1}`, describeAttempt(attempt, job)]),
    [
      'Checkpoint',
      checkpoint &&
        `${checkpoint.collection_uuid}, saved ${age(checkpoint.saved_at)} by ${saverOf(checkpoint, job.attempts)}`,
    ],
    ['Output', describeOutput(job)],
    ['Log', container?.log],
    ...(await notificationRows(client, uuid)),
  ];
  printTable(rows.filter(([, value]) => value || value === 0));
}

/** `runtime_status.warning` has all of Berth's warnings in one line, or else the job's own. */
function warningsOf({ warnings, runtime_status: { warning } }: Container): (string | undefined)[] {
  const messages = warnings.map(({ message }) => message);
  return warning === messages.join('; ') ? messages : [...messages, warning];
}

/** A job that waits for a batch may have thousands of dependencies. */
function describeAfter({ after }: Job): string {
  return `${after.slice(0, 10).join(', ')}${after.length > 10 ? ` and ${after.length - 10} more` : ''}`;
}

function describeOutput({ container, output_uuid, output_partial }: Job): string | null {
  const output = container?.output ?? output_uuid;
  return output && `${output}${output_partial || container?.output_partial ? ' (partial)' : ''}`;
}

function resourcesOf({ runtime_constraints: { vcpus, ram, disk, internet } }: Container): string {
  const sizes = disk ? `${formatSize(ram)}, ${formatSize(disk)} of disk` : formatSize(ram);
  return `${vcpus ? plural(vcpus, 'core') : 'no CPU limit'}, ${sizes}, ${internet ? 'network' : 'no network'}`;
}

function describeMount(mount: Mount | ResolvedMount): string {
  if (mount.kind === 'output') return `output of ${mount.request}${mount.path ?? ''}`;
  if (mount.kind === 'git_tree') return `git ${Object.values(mount).slice(1).join(' ')}`;
  if (mount.kind === 'file') return `file ${mount.path}`;
  if (mount.kind === 'host')
    return `host ${mount.path ?? mount.name}${'version' in mount ? `, version ${mount.version}` : ''}`;
  if (mount.kind !== 'collection') return mount.kind;
  return `${mount.portable_data_hash ?? mount.uuid ?? 'empty'}${mount.path ?? ''}${mount.writable ? ', writable' : ''}`;
}

function describeAttempt(attempt: Attempt, { attempts }: Job): string {
  const facts = [
    `${attempt.container_uuid} ${attempt.state}`,
    attempt.exit_code !== null && `exit code ${attempt.exit_code}`,
    attempt.started_at && `${timeBetween(attempt.started_at, attempt.finished_at)} on ${attempt.runner}`,
    attempt.reused && 'reused',
    !attempt.counted && 'not counted',
    attempt.resumed_from &&
      `resumed from ${attempt.resumed_from.portable_data_hash} of ${saverOf(attempt.resumed_from, attempts)}`,
    attempt.output_uuid &&
      (attempt.state === 'Cancelled' ? 'has a partial output' : attempts.length > 1 && 'has an output'),
    attempt.failure?.message,
  ];
  return facts.filter(Boolean).join(', ');
}
