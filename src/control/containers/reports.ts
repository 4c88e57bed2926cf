import { forbidden, invalid } from '../../model/refusal.js';
import type { Failure } from '../../model/requests/failure.js';
import { later } from '../../model/time.js';
import type { Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { readableHash } from '../collections/collections.js';
import { getRunner, updateRunner } from '../runners/records.js';
import { type Actor, signature, usernameOf } from '../users/users.js';
import { stopJob } from './nodes.js';
import { loadContainer, updateContainer } from './rows.js';

const DISK_NOTE_MS = 3600_000;

export type SelfReport = Partial<Pick<ContainerRow, 'progress' | 'runtime_status'> & { output: string }>;

/** Stores what a running container reports about itself, with its own token. No other client may write a container. */
export async function reportFromContainer(
  tx: Writer,
  actor: Actor,
  uuid: string,
  report: SelfReport,
): Promise<ContainerRow> {
  if (actor.container_uuid !== uuid)
    throw forbidden('only Berth, and a container with its own token, may write a container');
  const container = await loadContainer(tx, uuid);
  if (container.state !== 'Running') throw invalid(`the container is ${container.state}, not Running`);
  if (report.output) await readableHash(tx, actor, report.output);
  // A reported error is permanent, because a request may already have declined to reuse the container for that reason.
  const { error = container.runtime_status.error } = report.runtime_status ?? {};
  const doubted = error !== undefined && {
    reusable: false,
    tampered: true,
    runtime_status: { ...(report.runtime_status ?? container.runtime_status), error },
  };
  return updateContainer(tx, container, { ...report, ...doubted, ...signature(actor) });
}

/** Stops a job that exceeded a limit which Berth enforces, and the kernel does not. `disk` is the one that it was filling. */
export async function reportBreach(
  tx: Writer,
  container: ContainerRow,
  { disk, ...failure }: Failure & { disk?: string | undefined },
): Promise<void> {
  await stopJob(tx, container, failure);
  if (!disk || container.stop?.kind === failure.kind) return;
  const user = await usernameOf(tx, container.runtime_user_uuid);
  const runner = await getRunner(tx, String(container.runner));
  const text = `stopped ${container.uuid} of ${user} for filling the ${disk}`;
  await updateRunner(tx, runner, { disk_note: { text, until: later(tx.now(), DISK_NOTE_MS) } });
  const { message } = failure;
  tx.record({ type: 'container.filled_disk', user, container: container.uuid, runner: runner.name, disk, message });
}
