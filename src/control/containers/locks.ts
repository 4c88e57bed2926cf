import { milligpusOf } from '../../model/gpus/devices.js';
import { runnerTokenUuid } from '../../model/ids.js';
import type { Waiting } from '../../model/requests/waiting.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import type { Writer } from '../../store/database.js';
import type { ContainerRow, Tables } from '../../store/tables.js';
import { addressContainers, letGoOfAddress, poolOf } from '../network/addresses.js';
import { accountFor } from '../sharing/accounts.js';
import { freeGpus, holdGpus } from '../sharing/ledger.js';
import { usernameOf } from '../users/users.js';
import { dropHold } from '../workspaces/holds.js';
import { beginStop } from './demand.js';
import type { RunnerPlacement } from './placement.js';
import { loadContainer, startWorkflow, tellRequests, updateContainer, wakeContainer } from './rows.js';

/**
 * Locks the containers of one job to their runners. If an overlay address is lacking, locks none and returns the
 * waiting reason.
 */
export async function lock(
  tx: Writer,
  job: RunnerPlacement[],
  caller: string | undefined,
): Promise<Waiting | undefined> {
  const addresses = await addressContainers(
    tx,
    job.map(({ container, runner }) => ({ uuid: container.uuid, runner: runner.name, pool: poolOf(runner) })),
  );
  if (!(addresses instanceof Map)) return addresses;
  const peers = job
    .map(({ container }) => container)
    .filter(({ gang }) => gang)
    .sort((a, b) => Number(a.node_rank) - Number(b.node_rank))
    .map(({ uuid }) => ({ uuid, address: String(addresses.get(uuid)) }));
  for (const { container, runner, devices, passed = null } of job) {
    const { uuid, millicores, ram, disk = 0 } = container;
    const allocation = {
      container_uuid: uuid,
      runner: runner.name,
      millicores,
      ram,
      disk,
      preemptible: container.scheduling_parameters.preemptible ?? false,
      passed,
    };
    await tx.sql.insertInto('allocations').values(allocation).execute();
    await adjustBooked(tx, allocation, 1);
    if (container.workspace_uuid) await dropHold(tx, container.workspace_uuid);
    const gpu_uuids = devices.map((device) => device.uuid);
    if (devices.length > 0)
      await holdGpus(tx, uuid, runner.name, gpu_uuids, await usernameOf(tx, container.runtime_user_uuid));
    await updateContainer(tx, container, {
      state: 'Locked',
      runner: runner.name,
      locked_by_uuid: runnerTokenUuid(runner.uuid),
      auth_uuid: tx.newUuid('token'),
      lock_count: container.lock_count + 1,
      ...NOT_WAITING,
      ip_address: addresses.get(uuid) ?? null,
      peers,
      gpu_uuids,
      milligpus: milligpusOf(devices),
    });
    await accountFor(tx, uuid);
    const requests = await tellRequests(tx, uuid, 'soon');
    if (uuid === caller) continue;
    // A container that has waited in a batch may have no workflow yet.
    if (container.lock_count === 0 && requests.some(({ batch_uuid }) => batch_uuid))
      await startWorkflow(tx, await loadContainer(tx, uuid));
    await wakeContainer(tx, uuid);
  }
  return undefined;
}

export async function unlock(tx: Writer, container: ContainerRow): Promise<void> {
  await updateContainer(tx, container, {
    state: 'Queued',
    runner: null,
    locked_by_uuid: null,
    auth_uuid: null,
    ...NOT_WAITING,
    ip_address: null,
    gpu_uuids: [],
    milligpus: 0,
  });
  await release(tx, container);
  // The other nodes have been given this node's address, so the whole multi-node job has to start again.
  if (container.gang) {
    await beginStop(tx, container, { kind: 'peer', message: 'it lost its place before it started' });
    await wakeContainer(tx, container.uuid);
  }
  await tellRequests(tx, container.uuid, 'soon');
}

/**
 * Releases a container's cores, memory, address and GPUs. Call this after its record shows that it has left its runner.
 */
export async function release(
  tx: Writer,
  { uuid, gpu_uuids, ip_address, runtime_user_uuid }: ContainerRow,
): Promise<void> {
  const allocation = await tx.sql
    .deleteFrom('allocations')
    .where('container_uuid', '=', uuid)
    .returningAll()
    .executeTakeFirst();
  if (!allocation) return;
  await adjustBooked(tx, allocation, -1);
  if (ip_address) await letGoOfAddress(tx, 'container_uuid', uuid);
  if (gpu_uuids.length > 0) await freeGpus(tx, uuid, await usernameOf(tx, runtime_user_uuid));
  await accountFor(tx, uuid);
}

/** Updates the runner's booked totals. The table's check constraints refuse a total above the runner's capacity. */
async function adjustBooked(tx: Writer, allocation: Tables['allocations'], sign: 1 | -1): Promise<void> {
  await tx.sql
    .updateTable('runners')
    .set((eb) => ({
      booked_millicores: eb('booked_millicores', '+', sign * allocation.millicores),
      booked_ram: eb('booked_ram', '+', sign * allocation.ram),
      booked_disk: eb('booked_disk', '+', sign * allocation.disk),
    }))
    .where('name', '=', allocation.runner)
    .execute();
}

/** Like `release`, but the allocation stays with its disk space, so the container still counts as a job of its runner. */
export async function releaseCompute(tx: Writer, { uuid, gpu_uuids, runtime_user_uuid }: ContainerRow): Promise<void> {
  const allocation = await tx.sql
    .selectFrom('allocations')
    .selectAll()
    .where('container_uuid', '=', uuid)
    .executeTakeFirstOrThrow();
  await adjustBooked(tx, { ...allocation, disk: 0 }, -1);
  await tx.sql
    .updateTable('allocations')
    .set({ millicores: 0, ram: 0, preemptible: false })
    .where('container_uuid', '=', uuid)
    .execute();
  if (gpu_uuids.length > 0) await freeGpus(tx, uuid, await usernameOf(tx, runtime_user_uuid));
  await accountFor(tx, uuid);
}
