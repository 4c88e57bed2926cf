import { runnerTokenUuid } from '../../model/ids.js';
import { forbidden } from '../../model/refusal.js';
import type { Lease } from '../../model/replay-contract.js';
import { holdReason } from '../../model/requests/demand.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import type { Assignment } from '../../model/runners/assignment.js';
import { FEATURES } from '../../model/scheduling/needs.js';
import { sliceOf } from '../../model/sharing/limits.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { firstCheckpointAt } from '../checkpoints/saving.js';
import { obtainable } from '../collections/images.js';
import { notifyOfStart } from '../notifications/subscriptions.js';
import { wakeWaiters } from '../requests/number-waits.js';
import { secretsOf } from '../requests/secrets.js';
import { noteContents } from '../runners/contents.js';
import { getRunner } from '../runners/records.js';
import { accountFor } from '../sharing/accounts.js';
import { wakeEnforcer } from '../sharing/enforcers.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { containerToken } from '../users/users.js';
import { containerView, findContainerRow, tellRequests, updateContainer, wakeContainer } from './rows.js';
import { wasWarned } from './signals.js';

/**
 * Loads a container for a runner. The container must be locked to that runner, with the lock count that the lease
 * names.
 */
export async function leasedContainer(db: Reader, runnerUuid: string, lease: Lease): Promise<ContainerRow> {
  const container = await findContainerRow(db, lease.uuid);
  if (container?.locked_by_uuid !== runnerTokenUuid(runnerUuid) || container.lock_count !== lease.lock)
    throw forbidden(`container ${lease.uuid} is not locked to this runner`);
  return container;
}

export async function assignmentOf(db: Reader, container: ContainerRow): Promise<Assignment> {
  const effective = await effectiveLimitsOf(db, container.runtime_user_uuid);
  return {
    container: containerView(container),
    image: container.state === 'Locked' ? await obtainable(db, container.resolved_image) : container.resolved_image,
    secret_mounts: await secretsOf(db, container),
    api_token:
      container.runtime_constraints.API && container.auth_uuid ? containerToken(db, container.auth_uuid) : null,
    username: effective.user,
    slice: sliceOf(effective),
    link: (container.ip_address && (await getRunner(db, String(container.runner))).network?.link) || null,
    node: container.node_rank === null ? null : { rank: container.node_rank, peers: container.peers },
    log_limit: db.policy.logLimit,
    origin: container.origin,
    interrupted: container.stop !== null || wasWarned(container),
  };
}

/**
 * Marks the container Running, just before the user's code starts. Returns false if the container has been stopped or
 * held, and must not start.
 */
export async function markRunning(tx: Writer, container: ContainerRow): Promise<boolean> {
  if (container.stop) return false;
  if (container.state === 'Running') return true;
  if (holdReason(container)) return false;
  const started_at = tx.now();
  await updateContainer(tx, container, {
    state: 'Running',
    started_at,
    checkpoint_due_at: firstCheckpointAt(container, started_at),
    ...((await lacksAttributes(tx, container)) && { reusable: false }),
    ...NOT_WAITING,
  });
  await accountFor(tx, container.uuid);
  if (container.workspace_uuid)
    await tx.sql
      .updateTable('workspaces')
      .set({ runner: container.runner, unsaved_uuid: container.uuid })
      .where('uuid', '=', container.workspace_uuid)
      .execute();
  const { user, limits, changesAt } = await effectiveLimitsOf(tx, container.runtime_user_uuid);
  tx.record({
    type: 'container.started',
    user,
    container: container.uuid,
    runner: container.runner,
    image: container.image_name,
  });
  if (limits.max_runtime || (container.gpu && limits.idle_timeout) || changesAt) await wakeEnforcer(tx, container.uuid);
  await noteContents(tx, String(container.runner), container.contents);
  // The workflow must hear at once if it has to start a timer for `max_run_time`.
  const { max_run_time, warning_signal } = container.scheduling_parameters;
  await wakeContainer(tx, container.uuid, Boolean(max_run_time || warning_signal || container.checkpoint_path));
  for (const request of await tellRequests(tx, container.uuid, 'soon')) {
    await notifyOfStart(tx, request);
    if (request.job_number) await wakeWaiters(tx, request.job_number);
  }
  return true;
}

/** Whether an older runner has staged the inputs without the links or modes that the reuse key promises. */
async function lacksAttributes(db: Reader, { mounts, runner }: ContainerRow): Promise<boolean> {
  return (
    Object.values(mounts).some(
      (mount) => mount.kind === 'collection' && (mount.attributes_hash || mount.exact_modes),
    ) && !(await getRunner(db, String(runner))).features.includes(FEATURES.links)
  );
}

/** The uuids of a container's token and user, for the runner that has locked the container. */
export async function authOfLocked(db: Reader, runnerUuid: string, uuid: string) {
  const locked = db.sql
    .selectFrom('containers')
    .where('uuid', '=', uuid)
    .where('locked_by_uuid', '=', runnerTokenUuid(runnerUuid));
  const { auth_uuid, runtime_user_uuid } =
    (await locked.select(['auth_uuid', 'runtime_user_uuid']).executeTakeFirst()) ?? {};
  if (!auth_uuid) throw forbidden(`container ${uuid} is not locked to this runner`);
  return { auth_uuid, runtime_user_uuid };
}
