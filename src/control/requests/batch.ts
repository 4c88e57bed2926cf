import { invalid, notFound, Refusal } from '../../model/refusal.js';
import type { Command } from '../../model/replay-contract.js';
import { dependenciesOf, inDependencyOrder } from '../../model/requests/graph.js';
import type { NewRequest } from '../../model/requests/request.js';
import type { Reader, Writer } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { BatchRow, RequestRow } from '../../store/tables.js';
import { type Actor, newRecord, ownerFor } from '../users/users.js';
import { visibleBatches } from '../users/visibility.js';
import type { Admission } from './admit.js';
import { admitRequest } from './admit.js';
import { checkNodes } from './nodes.js';
import { type Prepared, prepareRequest } from './prepare.js';
import { loadRequest } from './rows.js';
import { steerFromApi } from './steer.js';

/** One large batch that waits for another would store a row for each pair of their jobs. */
const MAX_IMPLIED_DEPENDENCIES = 200_000;

export interface NewBatch {
  name: string | null;
  requests: NewRequest[];
  /** They are the nodes of one job, in the order of their ranks. */
  together?: boolean;
}

/** Stores all of the requests or none. They may name each other. The rows come back in the order that they were sent. */
export async function admitBatch(
  store: Store,
  actor: Actor,
  input: NewBatch,
  how: { idempotencyKey?: string | undefined; dryRun: boolean },
) {
  const prepared: Prepared[] = [];
  for (const [index, request] of input.requests.entries()) {
    prepared.push(
      await naming(index, async () =>
        prepareRequest(store, await ownerFor(store.db, actor, request.owner_uuid), request),
      ),
    );
  }

  const admit = (tx: Writer) => storeBatch(tx, actor, input, prepared, how.idempotencyKey);
  return how.dryRun ? store.db.rehearse(admit) : store.db.write(admit);
}

/** `prepared` has what was looked up for each request, by its index. */
export async function storeBatch(
  tx: Writer,
  actor: Actor,
  input: NewBatch,
  prepared: Admission[],
  idempotencyKey: string | undefined,
): Promise<{ batch: BatchRow; rows: RequestRow[] }> {
  const key = idempotencyKey ?? null;
  const repeated =
    key &&
    (await tx.sql
      .selectFrom('batches')
      .selectAll()
      .where('owner_uuid', '=', actor.uuid)
      .where('idempotency_key', '=', key)
      .executeTakeFirst());
  const batch = repeated || { ...newRecord(tx, 'batch', actor), name: input.name, idempotency_key: key };
  // The batch gets its name last, so that the name in one of its own requests means an earlier batch.
  if (!repeated)
    await tx.sql
      .insertInto('batches')
      .values({ ...batch, name: null })
      .execute();

  const siblings = new Map<string, string>();
  const rows: RequestRow[] = [];
  let implied = 0;
  for (const index of inDependencyOrder(input.requests)) {
    const admission = {
      ...prepared[index],
      batch: { uuid: batch.uuid, siblings },
      node: input.together ? { rank: index, count: input.requests.length } : undefined,
      idempotencyKey: `${batch.uuid}/${index}`,
    };
    const row = await naming(index, () => admitRequest(tx, actor, input.requests[index] as NewRequest, admission));
    if (row.name) siblings.set(row.name, row.uuid);
    rows[index] = row;
    implied += row.after.length - dependenciesOf(input.requests[index] as NewRequest).length;
    if (implied > MAX_IMPLIED_DEPENDENCIES)
      throw invalid(
        `requests[${index}]: after: too many jobs wait for each job of a batch; let one job wait for the batch, and the others for that job`,
      );
  }
  if (!repeated) await tx.sql.updateTable('batches').set({ name: batch.name }).where('uuid', '=', batch.uuid).execute();
  if (input.together && !repeated) await checkNodes(tx, rows);
  return { batch, rows };
}

export function requestsOfBatch(db: Reader, uuid: string): Promise<RequestRow[]> {
  return db.sql
    .selectFrom('container_requests')
    .selectAll()
    .where('batch_uuid', '=', uuid)
    .orderBy('created_at')
    .execute();
}

async function naming<T>(index: number, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof Refusal ? new Refusal(error.kind, `requests[${index}]: ${error.message}`) : error;
  }
}

export async function getBatch(db: Reader, actor: Actor, uuid: string): Promise<BatchRow> {
  const row = await visibleBatches(db, actor).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no batch ${uuid}`);
  return row;
}

/** Applies a command to each unfinished request of a batch. A kill also reaches Final requests, to cut their grace time. */
export async function steerBatch(tx: Writer, actor: Actor, batch: BatchRow, command: Command): Promise<RequestRow[]> {
  const rows: RequestRow[] = [];
  for (const member of await requestsOfBatch(tx, batch.uuid)) {
    // Read the row again: ending one node of a multi-node job also ends the others.
    const row = await loadRequest(tx, member.uuid);
    rows.push(row.state === 'Final' && command.name !== 'kill' ? row : await steerFromApi(tx, actor, row, command));
  }
  return rows;
}
