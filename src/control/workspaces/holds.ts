import { fits } from '../../model/scheduling/fit.js';
import { without } from '../../model/scheduling/placement.js';
import type { Account } from '../../model/scheduling/queued.js';
import { quotaPassed } from '../../model/scheduling/quota.js';
import type { Writer } from '../../store/database.js';
import type { ContainerRow, UnmanagedRow } from '../../store/tables.js';
import type { RunnerPlacement } from '../containers/placement.js';
import type { KnownRunner } from '../runners/records.js';
import { holdGpus } from '../sharing/ledger.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { dropUnmanaged, saveUnmanaged } from '../sharing/unmanaged-rows.js';
import { getUser } from '../users/users.js';

// A stopped workspace's GPU hold is stored as an unmanaged container with the workspace's uuid and no Docker id.

export function wakeWorkspace(tx: Writer, uuid: string): Promise<void> {
  tx.announce(uuid);
  return tx.send({ type: 'revive', workflowId: uuid, uuid });
}

export function findHold(tx: Writer, workspace: string): Promise<UnmanagedRow | undefined> {
  return tx.sql.selectFrom('guests').selectAll().where('uuid', '=', workspace).executeTakeFirst();
}

export async function dropHold(tx: Writer, workspace: string): Promise<void> {
  const hold = await findHold(tx, workspace);
  if (hold) await dropUnmanaged(tx, hold);
}

/**
 * Keeps a stopped workspace's GPUs for it. Call this after the container's devices are released, and before the next
 * scheduling pass.
 */
export async function holdAfterStop(
  tx: Writer,
  { workspace_uuid: uuid, gpu_uuids, milligpus, runner, started_at, runtime_user_uuid }: ContainerRow,
): Promise<void> {
  if (!uuid) return;
  await wakeWorkspace(tx, uuid);
  const workspace = await tx.sql
    .selectFrom('workspaces')
    .select('name')
    .where('uuid', '=', uuid)
    .where('removed', '=', false)
    .executeTakeFirst();
  const { user: username, limits } = await effectiveLimitsOf(tx, runtime_user_uuid);
  if (!workspace || !runner || !started_at || gpu_uuids.length === 0 || limits.gpu_hold_after_stop === 0) return;
  if ((await getUser(tx, runtime_user_uuid)).removed_at) return;
  await holdGpus(tx, uuid, runner, gpu_uuids, username);
  const idle = { docker_id: null, booked_by: null, started_at: null, warning: null, warning_kind: null };
  await saveUnmanaged(tx, {
    ...idle,
    uuid,
    runner,
    username,
    name: workspace.name,
    type: 'workspace',
    gpu_uuids,
    milligpus,
    holding: true,
    stopped_at: tx.now(),
  });
}

/** A resumed workspace goes back on the devices that it still holds, ahead of the queue, if it can start there now. */
export async function placeOnHold(
  tx: Writer,
  container: RunnerPlacement['container'],
  runners: readonly KnownRunner[],
  account: Account,
): Promise<RunnerPlacement | undefined> {
  const hold = container.workspace_uuid ? await findHold(tx, container.workspace_uuid) : undefined;
  const runner = runners.find(({ name }) => name === hold?.runner);
  if (!hold || !runner || runner.closed || runner.gpuProblem) return undefined;
  const devices = runner.gpus.filter(({ uuid }) => hold.gpu_uuids.includes(uuid));
  const room = without({ ...runner.capacity, gpus: [] }, runner.booked, []);
  const more = { ...container, milligpus: 0, containers: 0 };
  if (
    devices.length < hold.gpu_uuids.length ||
    !fits(container, room) ||
    quotaPassed(account.limits, account.held, more)
  )
    return undefined;
  return { container, runner, devices };
}
