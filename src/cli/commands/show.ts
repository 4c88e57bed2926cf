import { Client } from '../../client/sdk/client.js';
import type { Attempt, Container } from '../../model/records/records.js';
import type { Mount, ResolvedMount } from '../../model/requests/mounts.js';
import { shellWord } from '../../model/requests/summary.js';
import { formatSize, plural } from '../../model/units.js';
import { type JsonOption, printJson } from '../output.js';
import { age, printTable, timeBetween } from '../table.js';

export async function show(id: string, options: JsonOption): Promise<void> {
  const job = await new Client().show(id);
  if (options.json) return printJson(job);
  const { container } = job;
  const { entrypoint, command, mounts } = container ?? job;
  const rows = [
    ['Request', job.uuid],
    ['Name', job.name],
    ['Status', `${job.status} (${job.state})`],
    ['Waiting', job.waiting_reason],
    ['Failure', job.failure && `${job.failure.message} (${job.failure.kind})`],
    ['Warning', container?.runtime_status.warning],
    ['Error', container?.runtime_status.error],
    [
      'Progress',
      container?.state === 'Running' && container.progress > 0 ? `${Math.round(container.progress * 100)}%` : null,
    ],
    ['After', job.after.join(', ')],
    ['Priority', job.priority],
    ['Created', `${job.created_at.slice(0, 19)}Z, ${age(job.created_at)}`],
    ['Image', `${job.container_image}${container ? ` (${container.container_image.slice(0, 19)})` : ''}`],
    ['Command', [...(entrypoint ?? []), ...(command ?? [])].map(shellWord).join(' ')],
    ['GPUs', container?.gpu_uuids.join(', ')],
    ['Node', job.node_count && `${job.node_rank} of ${job.node_count}, in batch ${job.batch_uuid}`],
    ['Address', container?.ip_address ?? job.reserved_address],
    ['Resources', container && resourcesOf(container)],
    ...Object.entries<Mount | ResolvedMount>(mounts).map(([target, mount]) => [
      'Mount',
      `${target}: ${describeMount(mount)}`,
    ]),
    ...job.attempts.map((attempt, index) => [`Attempt ${index + 1}`, describeAttempt(attempt)]),
    ['Output', container?.output],
    ['Log', container?.log],
  ];
  printTable(rows.filter(([, value]) => value || value === 0));
}

function resourcesOf({ runtime_constraints: { vcpus, ram, internet } }: Container): string {
  return `${vcpus ? plural(vcpus, 'core') : 'no CPU limit'}, ${formatSize(ram)}, ${internet ? 'network' : 'no network'}`;
}

function describeMount(mount: Mount | ResolvedMount): string {
  if (mount.kind === 'output') return `output of ${mount.request}${mount.path ?? ''}`;
  if (mount.kind === 'git_tree') return `git ${Object.values(mount).slice(1).join(' ')}`;
  if (mount.kind === 'file') return `file ${mount.path}`;
  if (mount.kind !== 'collection') return mount.kind;
  return `${mount.portable_data_hash ?? mount.uuid ?? 'empty'}${mount.path ?? ''}${mount.writable ? ', writable' : ''}`;
}

function describeAttempt(attempt: Attempt): string {
  const facts = [
    `${attempt.container_uuid} ${attempt.state}`,
    attempt.exit_code !== null && `exit code ${attempt.exit_code}`,
    attempt.started_at && `${timeBetween(attempt.started_at, attempt.finished_at)} on ${attempt.runner}`,
    attempt.reused && 'reused',
    !attempt.counted && 'not counted',
    attempt.failure?.message,
  ];
  return facts.filter(Boolean).join(', ');
}
