import type { Attributes } from '../../model/collections/attributes.js';
import type { Failure } from '../../model/requests/failure.js';
import { NOT_WAITING, waitingFields, waitingFor } from '../../model/requests/waiting.js';
import { warningOf, withWarnings } from '../../model/requests/warnings.js';
import { saveAttributes } from '../../store/attributes.js';
import type { Writer } from '../../store/database.js';
import type { Content } from '../../store/manifests.js';
import { saveContent } from '../../store/manifests.js';
import type { ContainerRow } from '../../store/tables.js';
import { beginStop } from './demand.js';
import { releaseCompute } from './locks.js';
import { dispatch } from './queue.js';
import { tellRequests, updateContainer } from './rows.js';
import { wasWarned } from './signals.js';

// Between a command's exit and its container's end, while the runner stores the job's files.

const MAX_ENTRY_WARNINGS = 20;
const AFTER_WARNING: Failure = { kind: 'time_limit', message: 'it exited after the warning of its time limit' };

/** Frees the container's cores, memory and GPUs for other jobs. The container stays on its runner until it ends. */
export async function markExited(tx: Writer, container: ContainerRow): Promise<void> {
  if (container.state !== 'Running' || container.exited_at) return;
  const exited = await updateContainer(tx, container, { exited_at: tx.now(), paused: false });
  // A job that saves and exits when it is warned has not finished, whatever its exit code.
  if (!exited.stop && exited.scheduling_parameters.requeue && wasWarned(exited))
    await beginStop(tx, exited, AFTER_WARNING);
  await releaseCompute(tx, exited);
  await tellRequests(tx, exited.uuid, 'quietly');
  tx.beforeCommit(dispatch);
}

export interface CapturedOutput {
  content: Content;
  attributes?: Attributes | undefined;
  /** The first entries that could not be stored, and how many there were in all. */
  skipped: { path: string; why: string }[];
  skippedCount: number;
  /** How many of those are links that lead nowhere, and were kept as links. */
  keptCount?: number;
}

/** Records the output at once, so that garbage collection cannot delete it before the container has ended. */
export async function saveOutput(tx: Writer, container: ContainerRow, output: CapturedOutput, senderUuid: string) {
  await saveContent(tx, output.content, senderUuid);
  const named = output.skipped
    .slice(0, MAX_ENTRY_WARNINGS)
    .map(({ path, why }) => warningOf('output_entry', path, why));
  const more = output.skippedCount - named.length;
  const others = container.warnings.filter(({ kind }) => kind !== 'output_entry' && kind !== 'output_entries');
  await updateContainer(tx, container, {
    output: output.content.portable_data_hash,
    output_attributes_hash: await saveAttributes(tx, output.content.portable_data_hash, output.attributes),
    // Another run might keep those entries, as after a read error.
    reusable: container.reusable && output.skippedCount === (output.keptCount ?? 0),
    ...NOT_WAITING,
    ...withWarnings(container, [...others, ...named, ...(more > 0 ? [warningOf('output_entries', more)] : [])]),
  });
}

/** Shows why the output is not stored yet. */
export async function showOutputTrouble(tx: Writer, container: ContainerRow, error: string): Promise<void> {
  await updateContainer(tx, container, waitingFields(waitingFor('output', error)));
  await tellRequests(tx, container.uuid, 'quietly');
}

/** Shows why the latest checkpoint was not saved whole. Null takes the warning back. */
export async function warnOfCheckpoint(tx: Writer, container: ContainerRow, why: string | null): Promise<void> {
  const others = container.warnings.filter(({ kind }) => kind !== 'checkpoint');
  if (why === null && others.length === container.warnings.length) return;
  await updateContainer(
    tx,
    container,
    withWarnings(container, why ? [...others, warningOf('checkpoint', why)] : others),
  );
  await tellRequests(tx, container.uuid, 'quietly');
}
