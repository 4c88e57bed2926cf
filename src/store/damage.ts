import pLimit from 'p-limit';
import type { BlockProblem } from '../model/records/storage.js';
import { type Database, inBatches, type Reader, type Sql, type Writer } from './database.js';
import { scanManifests } from './manifest-scan.js';
import { pagesBy, writeAndYield } from './pages.js';

// `damaged_blocks` has the blocks that were found missing or corrupt, and `damaged_contents` the manifests that need
// them. A result with such a manifest is not reused. The rows go when the block is stored again, or is deleted.

const BLOCKS_AT_ONCE = 200;

export async function markDamaged(tx: Writer, md5: string, problem: BlockProblem): Promise<void> {
  const added = await tx.sql
    .insertInto('damaged_blocks')
    .values({ md5, problem, traced_at: null })
    .onConflict((conflict) => conflict.doNothing())
    .returning('md5')
    .executeTakeFirst();
  if (added) tx.record({ type: 'block.damaged', block: md5, problem });
}

export async function markSound(tx: Writer, md5: string): Promise<void> {
  const removed = await tx.sql.deleteFrom('damaged_blocks').where('md5', '=', md5).returning('md5').executeTakeFirst();
  if (removed) tx.record({ type: 'block.repaired', block: md5 });
}

/** Records which of these blocks of a manifest are damaged, and returns whether any is. */
export async function linkDamage(tx: Writer, hash: string, blocks: readonly string[]): Promise<boolean> {
  const damaged = await tx.sql.selectFrom('damaged_blocks').select('md5').where('md5', 'in', blocks).execute();
  if (damaged.length === 0) return false;
  await tx.sql
    .insertInto('damaged_contents')
    .values(damaged.map(({ md5 }) => ({ portable_data_hash: hash, md5 })))
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  return true;
}

export async function isDamaged(db: Reader, hash: string): Promise<boolean> {
  const found = db.sql.selectFrom('damaged_contents').select('md5').where('portable_data_hash', '=', hash).limit(1);
  return (await found.executeTakeFirst()) !== undefined;
}

/** For a manifest that is itself damaged. No upload repairs that, so its results leave the reuse index for good. */
export async function withdrawResults(tx: Sql, hash: string): Promise<void> {
  for (const column of ['output', 'log'] as const)
    await tx.updateTable('containers').set({ reusable: false }).where(column, '=', hash).execute();
}

/** One search at a time, so that the blocks which are found during one are all served by the next. */
const inTurn = pLimit(1);

/** Finds the manifests that need the blocks which were marked since the last call. This reads every manifest. */
export function traceDamage(db: Database): Promise<void> {
  return inTurn(async () => {
    const untraced = new Set<string>();
    const marked = db.sql.selectFrom('damaged_blocks').select('md5').where('traced_at', 'is', null).orderBy('md5');
    for await (const page of pagesBy('md5', (after) => marked.where('md5', '>', after).limit(1000).execute()))
      for (const { md5 } of page) untraced.add(md5);
    if (untraced.size === 0) return;

    for await (const { hash, blocks } of scanManifests(db))
      if ([...blocks].some((md5) => untraced.has(md5))) await withdrawContent(db, hash, [...blocks]);
    for (const batch of inBatches([...untraced], BLOCKS_AT_ONCE))
      await writeAndYield(db, (tx) =>
        tx.sql.updateTable('damaged_blocks').set({ traced_at: tx.now() }).where('md5', 'in', batch).execute(),
      );
  });
}

async function withdrawContent(db: Database, hash: string, blocks: string[]): Promise<void> {
  for (const batch of inBatches(blocks, BLOCKS_AT_ONCE)) {
    await writeAndYield(db, async (tx) => {
      const stored = tx.sql.selectFrom('manifests').select('file_count').where('portable_data_hash', '=', hash);
      if (!(await stored.executeTakeFirst())) return;
      const wasKnown = await isDamaged(tx, hash);
      if ((await linkDamage(tx, hash, batch)) && !wasKnown)
        tx.record({ type: 'content.damaged', portable_data_hash: hash });
      // Its other blocks may be corrupt too. A sender that is forgotten sends them all again, and so repairs them all.
      await tx.sql.deleteFrom('block_senders').where('md5', 'in', batch).where('loose_since', 'is', null).execute();
    });
  }
}
