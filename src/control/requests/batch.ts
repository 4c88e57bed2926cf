import { newUuid } from '../../model/ids.js';
import { notFound, type Refusal } from '../../model/refusal.js';
import type { NewRequest } from '../../model/requests/request.js';
import { type Database, inBatches, type Reader, type Writer } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { BatchRow, RequestRow } from '../../store/tables.js';
import { TimeSlice, yieldToOthers } from '../../streams/time-slices.js';
import { checkNotify, subscribe } from '../notifications/subscriptions.js';
import { type Actor, newRecord, ownerFor } from '../users/users.js';
import { visibleBatches } from '../users/visibility.js';
import type { Admission } from './admit.js';
import { dropParts, inParts, saveParts, storeParts } from './batch-parts.js';
import { type CheckedMember, checkBatch, type NewBatch, named, naming } from './check-batch.js';
import { checkNodes } from './nodes.js';
import { type Prepared, prepareRequest } from './prepare.js';
import { storeRequests } from './store-requests.js';

const ROWS_PER_READ = 200;

/** The rows are in the order that the requests were sent. */
interface StoredBatch {
  batch: BatchRow;
  rows: RequestRow[];
}

/** Stores all of the requests or none. They may name each other. */
export async function admitBatch(
  store: Store,
  actor: Actor,
  input: NewBatch,
  { idempotencyKey: key, dryRun }: { idempotencyKey?: string | undefined; dryRun: boolean },
): Promise<StoredBatch> {
  const { db } = store;
  const repeated = await findByKey(db, actor, key);
  if (repeated) return completed(db, repeated);

  const uuid = newUuid(db.clusterId, 'batch');
  const members = await checkBatch(db, actor, uuid, input, await prepareAll(store, actor, input.requests));
  const parts = input.together ? [] : await inParts(members);
  const write = <T>(work: (tx: Writer) => Promise<T>) => (dryRun ? db.rehearse(work) : db.write(work));
  const accept = (tx: Writer) => addBatch(tx, actor, uuid, input, key);
  if (parts.length <= 1) {
    const stored = await write(async (tx) => {
      const batch = await accept(tx);
      return { batch, rows: batch.uuid === uuid ? await storeMembers(tx, members, input) : [] };
    });
    return stored.batch.uuid === uuid ? stored : completed(db, stored.batch);
  }

  for (const member of members.filter(({ chosenContainer }) => chosenContainer)) {
    await yieldToOthers();
    await db.rehearse((tx) => storeMembers(tx, [{ ...member, row: { ...member.row, batch_uuid: null } }], input));
  }
  if (dryRun) return { batch: await write(accept), rows: inSentOrder(members.map(({ row }) => row)) };
  await saveParts(db, uuid, parts);
  const batch = await write(accept);
  if (batch.uuid !== uuid) await dropParts(db, uuid);
  const rows = await storeParts(db, batch.uuid);
  return rows.length === members.length ? { batch, rows: inSentOrder(rows) } : completed(db, batch);
}

/** Checks and stores a small batch in one transaction. `prepared` has what was looked up for each request. */
export async function storeBatch(
  tx: Writer,
  actor: Actor,
  input: NewBatch,
  prepared: Admission[],
  idempotencyKey: string | undefined,
): Promise<StoredBatch> {
  const repeated = await findByKey(tx, actor, idempotencyKey);
  if (repeated) return { batch: repeated, rows: inSentOrder(await requestsOfBatch(tx, repeated.uuid)) };
  const uuid = tx.newUuid('batch');
  const members = await checkBatch(tx, actor, uuid, input, prepared);
  const batch = await addBatch(tx, actor, uuid, input, idempotencyKey);
  return { batch, rows: await storeMembers(tx, members, input) };
}

/** The jobs of a sweep mostly need the same look-ups, which are then done once. */
async function prepareAll(store: Store, actor: Actor, requests: NewRequest[]): Promise<Prepared[]> {
  const known = new Map<string, Prepared>();
  const prepared: Prepared[] = [];
  const slice = new TimeSlice();
  for (const [index, request] of requests.entries()) {
    await slice.yieldIfOver();
    const { owner_uuid, state, container_image, container_uuid, mounts } = request;
    const key = JSON.stringify([owner_uuid, state, container_image, container_uuid, mounts]);
    const found =
      known.get(key) ??
      (await naming(index, async () => prepareRequest(store, await ownerFor(store.db, actor, owner_uuid), request)));
    known.set(key, found);
    prepared.push(found);
  }
  return prepared;
}

/** Returns the earlier batch instead, if the actor has one with this key. */
async function addBatch(
  tx: Writer,
  actor: Actor,
  uuid: string,
  { name, notify, requests }: NewBatch,
  key: string | undefined,
) {
  const repeated = await findByKey(tx, actor, key);
  if (repeated) return repeated;
  const batch: BatchRow = { ...newRecord(tx, 'batch', actor), uuid, name, idempotency_key: key ?? null };
  await tx.sql.insertInto('batches').values(batch).execute();
  if (notify) await subscribe(tx, uuid, requests.length, await checkNotify(tx, actor, notify));
  return batch;
}

async function storeMembers(tx: Writer, members: CheckedMember[], { together }: NewBatch): Promise<RequestRow[]> {
  const refuse = (refusal: Refusal, at: number) => {
    throw named(Number(members[at]?.index), refusal);
  };
  const rows = inSentOrder(await storeRequests(tx, members, refuse));
  if (together) await checkNodes(tx, rows);
  return rows;
}

/** A batch that another call has accepted, and may still be storing. */
async function completed(db: Database, batch: BatchRow): Promise<StoredBatch> {
  await storeParts(db, batch.uuid);
  return { batch, rows: inSentOrder(await requestsOfBatch(db, batch.uuid)) };
}

/** A member's idempotency key is the batch's uuid, a slash and its index. */
function inSentOrder(rows: RequestRow[]): RequestRow[] {
  const indexed = rows.map((row) => ({ row, index: Number(row.idempotency_key?.split('/')[1]) }));
  return indexed.sort((one, other) => one.index - other.index).map(({ row }) => row);
}

async function findByKey(db: Reader, actor: Actor, key: string | undefined): Promise<BatchRow | undefined> {
  if (!key) return undefined;
  return db.sql
    .selectFrom('batches')
    .selectAll()
    .where('owner_uuid', '=', actor.uuid)
    .where('idempotency_key', '=', key)
    .executeTakeFirst();
}

/** The uuids of a batch's requests, each after those that it waits for. */
export async function membersOf(db: Reader, uuid: string): Promise<string[]> {
  const members = db.sql.selectFrom('container_requests').select('uuid').where('batch_uuid', '=', uuid);
  return (await members.orderBy('created_at').execute()).map((row) => row.uuid);
}

export async function requestsOfBatch(db: Reader, uuid: string): Promise<RequestRow[]> {
  const rows: RequestRow[] = [];
  const slice = new TimeSlice();
  for (const uuids of inBatches(await membersOf(db, uuid), ROWS_PER_READ)) {
    await slice.yieldIfOver();
    const page = db.sql.selectFrom('container_requests').selectAll().where('uuid', 'in', uuids);
    rows.push(...(await page.orderBy('created_at').execute()));
  }
  return rows;
}

export async function getBatch(db: Reader, actor: Actor, uuid: string): Promise<BatchRow> {
  const row = await visibleBatches(db, actor).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no batch ${uuid}`);
  return row;
}
