import { runnerTokenUuid } from '../../model/ids.js';
import { schedule } from '../../model/scheduler.js';
import type { Writer } from '../database.js';
import { workingRunners } from '../runners.js';
import type { Tables } from '../tables.js';
import { tellRequests, updateContainer, wakeContainer } from './rows.js';

/**
 * One scheduling pass: locks whatever can start now, and gives the rest a reason.
 * `caller` is a container whose own workflow is asking, and so needs no waking.
 */
export async function dispatch(tx: Writer, caller?: string): Promise<void> {
  const queue = await tx.sql
    .selectFrom('containers')
    .select([
      'uuid',
      'state',
      'priority',
      'created_at',
      'millicores',
      'ram',
      'overtaken',
      'waiting_reason',
      'lock_count',
      'features',
      'partitions',
    ])
    .where('state', '=', 'Queued')
    .where('priority', '>', 0)
    .where('pause_wanted', '=', false)
    .where('stop', 'is', null)
    .execute();
  if (queue.length === 0) return;
  const runners = await workingRunners(tx);
  const { placements, waiting } = schedule(queue, runners);

  for (const { container, runner } of placements) {
    const { uuid, millicores, ram } = container;
    await book(tx, { container_uuid: uuid, runner: runner.name, millicores, ram });
    await updateContainer(tx, container, {
      state: 'Locked',
      runner: runner.name,
      locked_by_uuid: runnerTokenUuid(runner.uuid),
      auth_uuid: tx.newUuid('token'),
      lock_count: container.lock_count + 1,
      waiting_reason: null,
    });
    if (uuid !== caller) await wakeContainer(tx, uuid);
    await tellRequests(tx, uuid, false);
  }
  for (const { container, reason, overtaken } of waiting) {
    if (reason === container.waiting_reason && overtaken === container.overtaken) continue;
    await updateContainer(tx, container, { waiting_reason: reason, overtaken });
    // A long queue's reasons change together, and that is not worth a workflow task for each.
    if (container.waiting_reason === null) await tellRequests(tx, container.uuid, false);
  }
}

async function book(tx: Writer, allocation: Tables['allocations']): Promise<void> {
  await tx.sql.insertInto('allocations').values(allocation).execute();
  await adjustBooked(tx, allocation, 1);
}

/** Gives a container's share back, if it has one. */
export async function release(tx: Writer, containerUuid: string): Promise<void> {
  const allocation = await tx.sql
    .deleteFrom('allocations')
    .where('container_uuid', '=', containerUuid)
    .returningAll()
    .executeTakeFirst();
  if (allocation) await adjustBooked(tx, allocation, -1);
}

/** The table's checks refuse a sum that passes what the runner has. */
async function adjustBooked(tx: Writer, allocation: Tables['allocations'], sign: 1 | -1): Promise<void> {
  await tx.sql
    .updateTable('runners')
    .set((eb) => ({
      booked_millicores: eb('booked_millicores', '+', sign * allocation.millicores),
      booked_ram: eb('booked_ram', '+', sign * allocation.ram),
    }))
    .where('name', '=', allocation.runner)
    .execute();
}
