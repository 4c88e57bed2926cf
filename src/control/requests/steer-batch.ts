import type { Command } from '../../model/replay-contract.js';
import { type Database, inBatches, type Reader, type Writer } from '../../store/database.js';
import { checkPriority } from '../sharing/admission.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import type { Actor } from '../users/users.js';
import { membersOf } from './batch.js';
import { pauseWaiting } from './pause-waiting.js';
import { loadRequest } from './rows.js';
import { endUnassigned, steerFromApi } from './steer.js';

/** A batch of up to this many is steered in one transaction. */
const MAX_AT_ONCE = 50;
const ENDED_AT_ONCE = 200;

/** Applies a command to each unfinished request of a batch. A kill also reaches Final requests, to cut their grace time. */
export async function steerBatch(db: Database, actor: Actor, batchUuid: string, command: Command): Promise<void> {
  async function steer(tx: Writer, uuid: string): Promise<void> {
    // Read the row only now: ending one node of a multi-node job also ends the others.
    const row = await loadRequest(tx, uuid);
    if (row.state !== 'Final' || command.name === 'kill') await steerFromApi(tx, actor, row, command);
  }
  const members = await membersOf(db, batchUuid);
  if (members.length <= MAX_AT_ONCE || (await loadRequest(db, members[0] as string)).node_count !== null) {
    return db.write(async (tx) => {
      for (const uuid of members) await steer(tx, uuid);
    });
  }

  if (command.name === 'setPriority') await checkPriorityForAll(db, batchUuid, command.priority);
  const ends = command.name === 'cancel' || command.name === 'kill';
  const ended = new Set<string>();
  if (ends) {
    await db.write((tx) => pauseWaiting(tx, 'batch_uuid', batchUuid));
    await db.writeInSlices([...inBatches(members, ENDED_AT_ONCE)], async (tx, uuids) => {
      for (const uuid of await endUnassigned(tx, actor, uuids, command)) ended.add(uuid);
    });
  }
  const left = members.filter((uuid) => !ended.has(uuid));
  // A stop goes from the last job to the first. So no job fails for a dependency that was cancelled before it, and
  // the room that the first ones free goes to no other job of the batch.
  const stops = ends || command.name === 'pause' || (command.name === 'setPriority' && command.priority === 0);
  await db.writeInSlices(stops ? left.toReversed() : left, steer);
}

/** A refusal has to come before the first change. */
async function checkPriorityForAll(db: Reader, batchUuid: string, priority: number): Promise<void> {
  const owners = await db.sql
    .selectFrom('container_requests')
    .select('owner_uuid')
    .distinct()
    .where('batch_uuid', '=', batchUuid)
    .where('state', '!=', 'Final')
    .execute();
  for (const { owner_uuid } of owners) checkPriority(priority, (await effectiveLimitsOf(db, owner_uuid)).limits);
}
