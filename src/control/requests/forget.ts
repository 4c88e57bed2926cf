import { forbidden } from '../../model/refusal.js';
import type { Forgotten } from '../../model/requests/forgotten.js';
import { chooseContainer } from '../../model/requests/reuse.js';
import { warningOf, withWarnings } from '../../model/requests/warnings.js';
import type { Database, Reader, Writer } from '../../store/database.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { loadContainer, updateContainer } from '../containers/rows.js';
import { type Actor, usernameOf } from '../users/users.js';
import { visibleBatches, visibleContainers } from '../users/visibility.js';
import { reusableFor } from './assign.js';
import { membersOf } from './batch.js';
import { getRequest, loadRequest } from './rows.js';

/** The most identical containers that are looked at for one request. */
const MAX_IDENTICAL = 100;

export const isForgotten = ({ warnings }: ContainerRow) => warnings.some(({ kind }) => kind === 'forgotten');

/** Withdraws from reuse the result of a request, or those of a batch. Requests that already have a result keep it. */
export async function forgetResults(db: Database, actor: Actor, uuid: string): Promise<Forgotten[]> {
  const batch = await visibleBatches(db, actor).select('uuid').where('uuid', '=', uuid).executeTakeFirst();
  const outcomes: { row: RequestRow; container: ContainerRow | undefined; status: Forgotten['status'] }[] = [];
  await db.writeInSlices(batch ? await membersOf(db, uuid) : [uuid], async (tx, member) => {
    const row = batch ? await loadRequest(tx, member) : await getRequest(tx, actor, member);
    const container = row.container_uuid ? await loadContainer(tx, row.container_uuid) : undefined;
    const status = container ? await forget(tx, actor, row, container) : ('not_reusable' as const);
    if (status === 'not_owner' && !batch)
      throw forbidden(
        `another user ran container ${row.container_uuid}, so only that user or an admin may withdraw it; --no-reuse runs the job anew`,
      );
    outcomes.push({ row, container, status });
  });
  // Look for identical results last, since the jobs of a batch may be identical to each other.
  const results: Forgotten[] = [];
  const slice = new TimeSlice();
  for (const { row, container, status } of outcomes) {
    await slice.yieldIfOver();
    const identical = container ? await identicalTo(db, actor, row, container) : [];
    results.push({ request_uuid: row.uuid, container_uuid: row.container_uuid, status, identical });
  }
  return results;
}

async function forget(
  tx: Writer,
  actor: Actor,
  row: RequestRow,
  container: ContainerRow,
): Promise<Forgotten['status']> {
  if (isForgotten(container)) return 'withdrawn';
  if (!container.reusable) return 'not_reusable';
  // Anyone can come to share a container by asking for the same job, and could then make others compute it again.
  if (!actor.is_admin && ![container.creator_uuid, container.runtime_user_uuid].includes(actor.uuid))
    return 'not_owner';
  await updateContainer(tx, container, {
    reusable: false,
    // A job that goes on from this container's checkpoints inherits the doubt.
    tampered: true,
    ...withWarnings(container, [...container.warnings, warningOf('forgotten')]),
  });
  const user = await usernameOf(tx, container.runtime_user_uuid);
  const by = await usernameOf(tx, actor.uuid);
  tx.record({ type: 'container.forgotten', user, by, container: container.uuid, request: row.uuid });
  return 'withdrawn';
}

async function identicalTo(db: Reader, actor: Actor, row: RequestRow, container: ContainerRow) {
  const others = await reusableFor(db, row)
    .selectAll()
    .where('reuse_key', '=', container.reuse_key)
    .where('uuid', '!=', container.uuid)
    .orderBy('created_at')
    .limit(MAX_IDENTICAL)
    .execute();
  const identical: Forgotten['identical'] = [];
  for (const { uuid, output } of others.filter((other) => chooseContainer(row, [other]))) {
    const visible = await visibleContainers(db, actor).select('uuid').where('uuid', '=', uuid).executeTakeFirst();
    identical.push({
      container_uuid: visible?.uuid ?? null,
      same_output: output !== null && output === container.output,
    });
  }
  return identical;
}
