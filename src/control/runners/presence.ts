import { invalid } from '../../model/refusal.js';
import type { Presence } from '../../model/replay-contract.js';
import type { Failure } from '../../model/requests/failure.js';
import { canonicalJson } from '../../model/requests/reuse.js';
import type { RunnerReport } from '../../model/runners/assignment.js';
import { plural } from '../../model/units.js';
import type { Reader, Writer } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { RunnerRow } from '../../store/tables.js';
import { finishContainer } from '../containers/finish.js';
import { unlock } from '../containers/locks.js';
import { stopJob } from '../containers/nodes.js';
import { dispatch } from '../containers/queue.js';
import { loadContainer, wakeContainer } from '../containers/rows.js';
import { findOverlay, wakeNetwork } from '../network/overlay.js';
import { finalize } from '../requests/results.js';
import { loadRequest, wakeRequest, wakeUnassigned } from '../requests/rows.js';
import { dropUnmanagedOn } from '../sharing/unmanaged.js';
import { revokeTokens } from '../users/users.js';
import { repaceHeartbeats } from './heartbeats.js';
import { findRunner, findRunnerByUuid, getRunner, recordReport, updateRunner, whyClosed } from './records.js';

/**
 * Records a runner's report. `starting` marks the first report of a runner process, which also returns a set-aside
 * runner to service.
 */
export async function checkIn(
  tx: Writer,
  name: string,
  report: RunnerReport,
  starting: boolean,
  address: string | null = null,
): Promise<RunnerRow> {
  const before = await getRunner(tx, name);
  const after = await recordReport(tx, starting ? { ...before, set_aside: null } : before, report);
  if (starting) {
    await tx.send({ type: 'revive', workflowId: after.uuid, uuid: after.uuid });
    await restartActivities(tx, after);
  }
  if (address !== before.underlay_address) {
    await updateRunner(tx, after, { underlay_address: address });
    await reconsiderNetwork(tx, after);
  }
  const offer = (runner: RunnerRow) =>
    canonicalJson([
      runner.millicores,
      runner.ram,
      runner.features,
      runner.partitions,
      runner.gpus,
      runner.gpu_problem,
      whyClosed(runner),
    ]);
  if (offer(before) !== offer(after)) await reconsiderWork(tx);
  return after;
}

/**
 * Records a runner's presence. A lost runner stays lost until it has removed its old containers and is present again.
 */
export async function setPresence(store: Store, uuid: string, presence: Presence): Promise<RunnerRow | undefined> {
  const runner = await store.db.write(async (tx) => {
    const row = await findRunnerByUuid(tx, uuid);
    if (!row || row.presence === presence || (row.presence === 'lost' && presence === 'away')) return row;
    const changed = await updateRunner(tx, row, { presence });
    tx.record({ type: `runner.${presence}`, runner: row.name });
    if (presence === 'present') {
      await restartActivities(tx, changed);
      await reconsiderNetwork(tx, row);
    }
    await reconsiderWork(tx);
    return changed;
  });
  if (runner && presence === 'lost') await takeJobsFrom(store, runner.name, `its runner, ${runner.name}, was lost`);
  return runner;
}

export async function setDraining(tx: Writer, name: string, draining: boolean, now = false): Promise<RunnerRow> {
  const runner = await updateRunner(tx, await getRunner(tx, name), {
    draining,
    ...(!draining && { set_aside: null, strikes: [] }),
  });
  if (draining && now) await moveCheckpointedJobs(tx, name);
  await reconsiderWork(tx);
  return runner;
}

/**
 * Removes a runner, and revokes its credentials at once. With `force`, the jobs that it still has are retried
 * elsewhere.
 */
export async function removeRunner(store: Store, name: string, force: boolean): Promise<RunnerRow> {
  const { db } = store;
  await db.write(async (tx) => {
    const runner = await getRunner(tx, name);
    const isLocal = await tx.sql
      .selectFrom('tokens')
      .select('uuid')
      .where('owner_uuid', '=', runner.uuid)
      .executeTakeFirst();
    if (isLocal && runner.presence === 'present')
      throw invalid(`${name} is part of a "berth up"; restart that with --no-runner first`);
    const { length } = await containersOn(tx, name);
    if (length > 0 && !force)
      throw invalid(`${name} still has ${plural(length, 'job')}; drain it and wait, or use --force`);
    const workspaces = await tx.sql
      .selectFrom('workspaces')
      .select('uuid')
      .where('runner', '=', name)
      .where('removed', '=', false)
      .execute();
    if (workspaces.length > 0 && !force)
      throw invalid(
        `${name} has the files of ${plural(workspaces.length, 'workspace')}; snapshot and remove them, or use --force`,
      );
    await updateRunner(tx, runner, { draining: true, presence: 'lost' });
  });
  await takeJobsFrom(store, name, `its runner, ${name}, was removed`);
  return db.write(async (tx) => {
    const runner = await getRunner(tx, name);
    await revokeTokens(tx, runner.uuid);
    await endRequestsWithAddressOn(tx, name);
    await dropUnmanagedOn(tx, name);
    await tx.sql
      .updateTable('workspaces')
      .set({ resolved_image: null, unsaved_uuid: null })
      .where('runner', '=', name)
      .execute();
    tx.record({ type: 'runner.removed', runner: name });
    await reconsiderNetwork(tx, runner);
    await tx.sql.deleteFrom('runners').where('uuid', '=', runner.uuid).execute();
    await tx.send({ type: 'changed', workflowId: runner.uuid, uuid: runner.uuid, urgent: true });
    await repaceHeartbeats(tx, -1);
    await reconsiderWork(tx);
    return runner;
  });
}

/**
 * Ends a lost runner's leases. A container that has not started is requeued at no cost in attempts, and a running one
 * fails.
 */
async function takeJobsFrom(store: Store, name: string, message: string): Promise<void> {
  const { db } = store;
  for (const { container_uuid: uuid } of await containersOn(db, name)) {
    const running = await db.write(async (tx) => {
      const container = await loadContainer(tx, uuid);
      if (container.runner !== name || (await findRunner(tx, name))?.presence !== 'lost') return undefined;
      if (container.state === 'Locked') await unlock(tx, container);
      return container.state === 'Running' ? container : undefined;
    });
    if (running)
      await finishContainer(store, { uuid, lock: running.lock_count }, { failure: { kind: 'runner', message } });
    await db.write((tx) => wakeContainer(tx, uuid));
  }
}

/**
 * Makes the workflows of a runner's containers restart their activities. An activity dies with the runner's process,
 * and a task or its result can be lost while the runner is away.
 */
async function restartActivities(tx: Writer, runner: RunnerRow): Promise<void> {
  await updateRunner(tx, runner, { started_at: tx.now() });
  for (const { container_uuid } of await containersOn(tx, runner.name)) await wakeContainer(tx, container_uuid);
}

function containersOn(db: Reader, name: string) {
  return db.sql.selectFrom('allocations').select('container_uuid').where('runner', '=', name).execute();
}

async function endRequestsWithAddressOn(tx: Writer, name: string): Promise<void> {
  const holders = tx.sql.selectFrom('addresses').select('request_uuid').where('runner', '=', name);
  for (const { uuid } of await tx.sql
    .selectFrom('container_requests')
    .select('uuid')
    .where('uuid', 'in', holders)
    .execute()) {
    const request = await loadRequest(tx, uuid);
    const message = `its reserved address, ${request.reserved_address}, went with the runner ${name}`;
    if (request.state !== 'Final')
      await wakeRequest(tx, await finalize(tx, request, 'failed', { kind: 'address', message }));
  }
}

async function reconsiderNetwork(tx: Writer, runner: RunnerRow): Promise<void> {
  if (runner.network || (await findOverlay(tx))) await wakeNetwork(tx);
}

async function reconsiderWork(tx: Writer): Promise<void> {
  await wakeUnassigned(tx);
  await dispatch(tx);
}

/** Jobs without a checkpoint would lose their work, so they stay until they end. */
async function moveCheckpointedJobs(tx: Writer, name: string): Promise<void> {
  const reason: Failure = { kind: 'drained', message: `it was moved off ${name}, which is being drained` };
  for (const { container_uuid } of await containersOn(tx, name)) {
    const container = await loadContainer(tx, container_uuid);
    if (container.checkpoint_path && !container.stop && !container.exited_at) await stopJob(tx, container, reason);
  }
}
