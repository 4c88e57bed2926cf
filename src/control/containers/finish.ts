import { systemUuid } from '../../model/ids.js';
import type { Ending, Lease } from '../../model/replay-contract.js';
import { type Failure, isInterruption } from '../../model/requests/failure.js';
import { accountOf } from '../../model/requests/stamped-log.js';
import { isOnRunner } from '../../model/requests/states.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import type { Warning } from '../../model/requests/warnings.js';
import { announcesStop, warningOf, withWarnings } from '../../model/requests/warnings.js';
import { formatSize } from '../../model/units.js';
import type { Writer } from '../../store/database.js';
import { saveContent } from '../../store/manifests.js';
import type { Store } from '../../store/store.js';
import type { ContainerRow } from '../../store/tables.js';
import { giveLateResults } from '../requests/outputs.js';
import { reconcileRequest } from '../requests/reconcile.js';
import { cancelChildren } from '../requests/results.js';
import { loadRequest } from '../requests/rows.js';
import { forgetSecrets } from '../requests/secrets.js';
import { judgeRunner } from '../runners/health.js';
import { noteRunLength } from '../scheduling/run-lengths.js';
import { wakeEnforcer } from '../sharing/enforcers.js';
import { usernameOf } from '../users/users.js';
import { holdAfterStop } from '../workspaces/holds.js';
import { release } from './locks.js';
import { stopPeers } from './nodes.js';
import { dispatch } from './queue.js';
import { waitingAheadInGroup } from './queue-group.js';
import { attachedRequests, loadContainer, tellRequests, updateContainer, wakeContainer } from './rows.js';

/** Thousands of identical requests can share a container. The rest are left to their workflows. */
const MAX_RECONCILED = 50;

type Result = Pick<ContainerRow, 'state' | 'exit_code' | 'failure' | 'output' | 'reusable'> & {
  finished_at: string;
  progress?: number;
  runtime_status?: ContainerRow['runtime_status'];
  warnings?: Warning[];
  output_partial?: boolean;
};

/**
 * Seals the log and records how the container ended. Does nothing if the lease is stale. `known` is null if the job
 * never started: the container then ends only if a stop was requested.
 */
export async function finishContainer({ db, logs }: Store, lease: Lease, known: Ending | null): Promise<void> {
  const isCurrent = (row: ContainerRow) => isOnRunner(row.state) && row.lock_count === lease.lock;
  const before = await loadContainer(db, lease.uuid);
  const ending = known ?? (before.stop && { failure: before.stop });
  const now = db.now();
  if (ending && isCurrent(before)) {
    const expected = resultOf(before, ending, now);
    const log =
      before.started_at &&
      (await logs.seal(lease.uuid, accountOf({ ...before, ...expected }, before.started_at, expected.finished_at)));
    await db.writeInGroup(async (tx) => {
      // Read again: a stop may have begun while the log was being sealed.
      const container = await loadContainer(tx, lease.uuid);
      if (!isCurrent(container)) return;
      if (log) await saveContent(tx, log, systemUuid(tx.clusterId));
      const judged = container.stop ? ending : await judgeRunner(tx, container, ending);
      await conclude(tx, container, resultOf(container, judged, now), log ? log.portable_data_hash : null);
      // Wake the container's workflow: the runner may have reported the exit directly, and may die before its activity
      // returns.
      await wakeContainer(tx, lease.uuid, false);
      // Reconcile the requests now. Their workflows would do so next, but this saves a waiting user a round trip
      // through Temporal.
      for (const { uuid } of (await attachedRequests(tx, lease.uuid)).slice(0, MAX_RECONCILED))
        await reconcileRequest(tx, await loadRequest(tx, uuid));
    });
  }
  if (before.started_at && ending) await logs.discard(lease.uuid);
}

/** Ends the container, releases its resources, and schedules the containers that wait for them. */
export async function conclude(tx: Writer, container: ContainerRow, result: Result, log: string | null = null) {
  const ended = await updateContainer(tx, container, {
    ...result,
    log,
    locked_by_uuid: null,
    auth_uuid: null,
    ...NOT_WAITING,
    paused: false,
  });
  await release(tx, container);
  await noteRunLength(tx, ended);
  await holdAfterStop(tx, container);
  const { uuid, runner, state, exit_code, failure } = ended;
  const user = await usernameOf(tx, container.runtime_user_uuid);
  tx.record({
    type: 'container.ended',
    user,
    container: uuid,
    runner,
    state,
    exit_code,
    failure: failure?.kind,
    message: failure?.message,
  });
  if (await tx.sql.selectFrom('watches').select('uuid').where('uuid', '=', uuid).executeTakeFirst())
    await wakeEnforcer(tx, uuid);
  await stopPeers(tx, ended);
  await forgetSecrets(tx, container.uuid);
  await cancelChildren(tx, container.uuid);
  await tellRequests(tx, container.uuid, 'now');
  if (container.stop) await giveLateResults(tx, ended);

  // Skip the scheduling pass for a queued container behind others in its shape group: it was blocking nothing.
  // Containers that end in one transaction share their pass.
  if (container.state !== 'Queued' || !(await waitingAheadInGroup(tx, container))) tx.beforeCommit(dispatch);
}

export function cancelledBy(failure: Failure, finishedAt: string): Result {
  return { state: 'Cancelled', exit_code: null, failure, output: null, reusable: false, finished_at: finishedAt };
}

/**
 * The time limit may pass before a silent runner is declared lost, or before a dead Docker is back. A job that asked to
 * be requeued then had no chance to save, so it is retried for the loss, and not ended for making no checkpoint.
 */
function isLostAtTimeLimit({ stop, scheduling_parameters }: ContainerRow, ending: Ending): boolean {
  const isLost = 'failure' in ending && isInterruption(ending.failure.kind);
  return isLost && Boolean(scheduling_parameters.requeue) && (stop?.kind === 'time_limit' || stop?.kind === 'peer');
}

function resultOf(container: ContainerRow, ending: Ending, now: string): Result {
  const partial = { output: container.output, output_partial: container.output !== null };
  if (container.stop && !isLostAtTimeLimit(container, ending))
    return { ...cancelledBy(container.stop, now), ...partial };
  if ('failure' in ending) return { ...cancelledBy(ending.failure, now), ...partial };

  const { code, outOfMemory, finishedAt, logCut } = ending.exit;
  const memory = `it ran out of memory: its limit was ${formatSize(container.ram)}`;
  const warnings = [
    ...(outOfMemory && code === 0 ? [warningOf('out_of_memory', container.ram)] : []),
    ...(logCut ? [warningOf('log_cut')] : []),
  ];
  return {
    state: 'Complete',
    exit_code: code,
    failure: outOfMemory && code !== 0 ? { kind: 'out_of_memory', message: memory } : null,
    output: container.output ?? ending.output,
    output_partial: outOfMemory && code !== 0 && partial.output_partial,
    progress: code === 0 ? 1 : container.progress,
    reusable: container.reusable && code === 0 && !outOfMemory,
    finished_at: finishedAt,
    ...(warnings.length > 0 &&
      withWarnings(container, [...container.warnings.filter((earlier) => !announcesStop(earlier)), ...warnings])),
  };
}
