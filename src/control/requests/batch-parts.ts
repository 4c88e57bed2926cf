import { later } from '../../model/time.js';
import type { Database } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { TimeSlice, yieldToOthers } from '../../streams/time-slices.js';
import { type CheckedRequest, storeRequests } from './store-requests.js';

// A large batch would hold the write lock for seconds. So its checked requests are first set down in `batch_parts`,
// where nothing sees them. Storing the batch's own record then accepts all of them at once, and each part becomes
// requests in a short transaction of its own.

const REQUESTS_PER_PART = 100;
const CHARACTERS_PER_PART = 2 ** 18;
/** Parts that have had no batch for this long were left by a control process that died. */
const ABANDONED_MS = 3_600_000;

/** The requests as lists in JSON, each of which is quick to store. */
export async function inParts(checked: readonly CheckedRequest[]): Promise<string[]> {
  const parts: string[] = [];
  const slice = new TimeSlice();
  let [texts, size]: [string[], number] = [[], 0];
  for (const [at, request] of checked.entries()) {
    await slice.yieldIfOver();
    const text = JSON.stringify(request);
    size += text.length;
    if (texts.push(text) < REQUESTS_PER_PART && size < CHARACTERS_PER_PART && at < checked.length - 1) continue;
    parts.push(`[${texts.join(',')}]`);
    [texts, size] = [[], 0];
  }
  return parts;
}

export function saveParts(db: Database, batch_uuid: string, parts: readonly string[]): Promise<void> {
  return db.writeInSlices([...parts.entries()], async (tx, [number, requests_json]) => {
    await tx.sql.insertInto('batch_parts').values({ batch_uuid, number, requests_json, saved_at: tx.now() }).execute();
  });
}

export async function dropParts(db: Database, batchUuid: string): Promise<void> {
  await db.write((tx) => tx.sql.deleteFrom('batch_parts').where('batch_uuid', '=', batchUuid).execute());
}

/** Turns the remaining parts of an accepted batch into requests. Several callers may share the work. */
export async function storeParts(db: Database, batchUuid: string): Promise<RequestRow[]> {
  const stored: RequestRow[] = [];
  for (; ; await yieldToOthers()) {
    const rows = await db.write(async (tx) => {
      const parts = tx.sql.selectFrom('batch_parts').where('batch_uuid', '=', batchUuid);
      const part = await parts.selectAll().orderBy('number').limit(1).executeTakeFirst();
      if (!part) return undefined;
      const { number, requests_json } = part;
      await tx.sql.deleteFrom('batch_parts').where('batch_uuid', '=', batchUuid).where('number', '=', number).execute();
      // The batch can no longer be refused.
      return storeRequests(tx, JSON.parse(requests_json), () => {});
    });
    if (!rows) return stored;
    stored.push(...rows);
  }
}

/** Completes the batches whose storing was cut off, and removes the parts of those that were never accepted. */
export async function completeBatches(db: Database): Promise<void> {
  const batches = await db.sql
    .selectFrom('batch_parts')
    .leftJoin('batches', 'batches.uuid', 'batch_parts.batch_uuid')
    .select(['batch_uuid', 'batches.uuid as accepted', 'saved_at'])
    .where(({ eb, selectFrom }) =>
      eb(
        'number',
        '=',
        selectFrom('batch_parts as other')
          .select(({ fn }) => fn.max('other.number').as('last'))
          .whereRef('other.batch_uuid', '=', 'batch_parts.batch_uuid'),
      ),
    )
    .execute();
  for (const { batch_uuid, accepted, saved_at } of batches) {
    if (accepted) await storeParts(db, batch_uuid);
    else if (saved_at < later(db.now(), -ABANDONED_MS)) await dropParts(db, batch_uuid);
  }
}
