import { SIGNATURE_LIFE_MS } from '../../model/collections/locator.js';
import { invalid } from '../../model/refusal.js';
import { later } from '../../model/time.js';
import { formatSize } from '../../model/units.js';
import type { Database, Reader } from '../../store/database.js';
import { pagesBy, writeAndYield } from '../../store/pages.js';
import { storedBytesOf } from '../../store/storage-use.js';
import { MAKE_ROOM, uploadLimitOf } from '../sharing/storage-limit.js';
import type { Actor } from '../users/users.js';

// An upload is unfinished from its first block until its manifest is stored.

const BLOCKS_AT_ONCE = 1000;
/** How long the size of a user's unfinished uploads is added to, before it is read again. */
const ESTIMATE_LIFE_MS = 10_000;

function unfinishedBlocks(db: Reader, senderUuid: string) {
  const rows = db.sql
    .selectFrom('block_senders')
    .innerJoin('blocks', 'blocks.md5', 'block_senders.md5')
    .select(['block_senders.md5', 'size'])
    .where('sender_uuid', '=', senderUuid)
    .where('loose_since', '>', later(db.now(), -SIGNATURE_LIFE_MS))
    .orderBy('block_senders.md5')
    .limit(BLOCKS_AT_ONCE);
  return pagesBy('md5', (after) => rows.where('block_senders.md5', '>', after).execute());
}

export async function unfinishedBytesOf(db: Reader, senderUuid: string): Promise<number> {
  let bytes = 0;
  for await (const page of unfinishedBlocks(db, senderUuid)) for (const { size } of page) bytes += size;
  return bytes;
}

/** Gives up a user's unfinished uploads, so that garbage collection may take their blocks. Returns their size. */
export async function discardUploads(db: Database, senderUuid: string): Promise<number> {
  let bytes = 0;
  for await (const page of unfinishedBlocks(db, senderUuid)) {
    const hashes = page.map(({ md5 }) => md5);
    await writeAndYield(db, (tx) =>
      tx.sql
        .updateTable('block_senders')
        .set({ loose_since: null })
        .where('sender_uuid', '=', senderUuid)
        .where('md5', 'in', hashes)
        .execute(),
    );
    for (const { size } of page) bytes += size;
  }
  return bytes;
}

/** Applies `max_storage` to each block that a user sends, so that an upload which is too large ends early. */
export class UploadLimiter {
  readonly #estimates = new Map<string, { bytes: number; readAt: number }>();

  constructor(private readonly db: Reader) {}

  /** `size` is 0 if the sender has not declared it. The block then counts from the next reading on. */
  async admit(actor: Actor, size: number): Promise<void> {
    const limit = await uploadLimitOf(this.db, actor);
    if (limit === null) return;
    const stored = await storedBytesOf(this.db, actor.uuid);
    const fits = (unfinished: number) => stored + unfinished + Math.max(size, 1) <= limit;
    let estimate = this.#estimates.get(actor.uuid);
    // An estimate may include uploads that have finished since, so it never refuses a block.
    if (!estimate || size === 0 || performance.now() - estimate.readAt > ESTIMATE_LIFE_MS || !fits(estimate.bytes)) {
      estimate = { bytes: await unfinishedBytesOf(this.db, actor.uuid), readAt: performance.now() };
      this.#estimates.set(actor.uuid, estimate);
    }
    if (!fits(estimate.bytes)) throw noRoom(limit, stored, estimate.bytes);
    estimate.bytes += size;
  }
}

function noRoom(limit: number, stored: number, unfinished: number) {
  const start = `no room for this upload: your max_storage is ${formatSize(limit)}, and you store ${formatSize(stored)}`;
  const uploads = `Unfinished uploads, with this one, take ${formatSize(unfinished)} more; "berth discard-uploads" gives them up`;
  return invalid([start, ...(unfinished > 0 ? [uploads] : []), MAKE_ROOM].join('. '));
}
