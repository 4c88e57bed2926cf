import type { ContainerProgress } from '../../model/replay-contract.js';
import { holdReason } from '../../model/requests/demand.js';
import { hasEnded } from '../../model/requests/states.js';
import { waitingFields } from '../../model/requests/waiting.js';
import { addSeconds } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { holdersOf } from '../runners/contents.js';
import { findRunner } from '../runners/records.js';
import { usernameOf } from '../users/users.js';
import { beginStop } from './demand.js';
import { cancelledBy, conclude } from './finish.js';
import { unlock } from './locks.js';
import { stopJob } from './nodes.js';
import { considerQueued, dispatch } from './queue.js';
import { loadContainer, tellRequests, updateContainer } from './rows.js';
import { warnIfDue, warningTimeOf } from './signals.js';

/**
 * Makes the state changes that need no runner: schedules a queued container, unlocks a held one, ends one that was
 * stopped before its start, and enforces the time limit.
 */
export async function reconcileContainer(tx: Writer, uuid: string): Promise<void> {
  const container = await loadContainer(tx, uuid);
  if (container.state === 'Running') return enforceTimeLimit(tx, container);
  if (container.state !== 'Queued' && container.state !== 'Locked') return;
  if (container.stop) return conclude(tx, container, cancelledBy(container.stop, tx.now()));

  const hold = holdReason(container);
  if (hold && container.state === 'Locked') await unlock(tx, container);
  if (hold) await updateContainer(tx, container, waitingFields(hold));
  // Holding a container frees its resources or its claim on a runner, so the other containers get a scheduling pass.
  if (container.state === 'Queued') await considerQueued(tx, container, hold !== null);
  else if (hold) await dispatch(tx, uuid);
}

async function enforceTimeLimit(tx: Writer, container: ContainerRow): Promise<void> {
  const deadline = deadlineOf(container);
  if (container.stop) return;
  if (!deadline || tx.now() < deadline) return warnIfDue(tx, container);
  const message = `it reached its time limit of ${container.scheduling_parameters.max_run_time} s`;
  await stopJob(tx, container, { kind: 'time_limit', message });
}

/** The time limit is on the command, so a job that has exited may take any time to store its files. */
export function deadlineOf({
  started_at,
  exited_at,
  scheduling_parameters: { max_run_time },
}: Pick<ContainerRow, 'started_at' | 'exited_at' | 'scheduling_parameters'>): string | null {
  return started_at && !exited_at && max_run_time ? addSeconds(started_at, max_run_time) : null;
}

/** Stops the container because an operator cancelled its workflow, even if requests still want it. */
export async function stopForOperator(tx: Writer, uuid: string): Promise<void> {
  const container = await loadContainer(tx, uuid);
  if (container.stop || hasEnded(container.state)) return;
  await beginStop(tx, container, { kind: 'cancelled', message: 'an operator cancelled its workflow' });
}

export async function recordPause(tx: Writer, uuid: string, paused: boolean): Promise<void> {
  const container = await loadContainer(tx, uuid);
  if (container.state !== 'Running' || container.paused === paused) return;
  await updateContainer(tx, container, { paused });
  await tellRequests(tx, uuid, 'soon');
}

export async function containerProgress(db: Reader, uuid: string): Promise<ContainerProgress> {
  const container = await loadContainer(db, uuid);
  const { state, priority, waiting_reason, runner, paused, exit_code, failure, output } = container;
  const owner = await usernameOf(db, container.runtime_user_uuid);
  const host = runner === null ? undefined : await findRunner(db, runner);
  const starting = state === 'Locked' && runner !== null;
  return {
    status: { uuid, owner, state, priority, waiting_reason, runner, paused, exit_code, failure, output },
    lock: container.lock_count,
    image: container.image_name,
    needs: {
      image: starting && !(await holdersOf(db, [container.container_image])).some((held) => held.runner === runner),
      mounts: starting && (Object.keys(container.mounts).length > 0 || container.secrets_digest !== null),
      overlay: starting && container.ip_address !== null,
      peers: starting && container.gang !== null,
      output: container.output_path !== null,
    },
    runnerIsLost: runner !== null && (host?.presence ?? 'lost') === 'lost',
    runnerStartedAt: host?.started_at ?? null,
    pauseWanted: container.pause_wanted,
    killAt: container.kill_at,
    deadline: deadlineOf(container),
    now: db.now(),
    keepsFiles: !container.killed,
    checkpoint: container.checkpoint_path
      ? { round: container.checkpoint_round + 1, dueAt: container.exited_at ? null : container.checkpoint_due_at }
      : null,
    warnAt: await warningTimeOf(db, container),
    signals: container.signals.filter(({ sent }) => !sent).map(({ id, name }) => ({ id, name })),
  };
}
