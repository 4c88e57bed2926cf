import { setImmediate as nextTurn } from 'node:timers/promises';
import type { CheckReport } from '../../model/records/storage.js';
import { listedBlocks } from '../../store/blocks.js';
import { traceDamage, withdrawResults } from '../../store/damage.js';
import { inBatches, type Reader } from '../../store/database.js';
import { matchesHash, type ScannedManifest, scanManifests } from '../../store/manifest-scan.js';
import { hasContent } from '../../store/manifests.js';
import { pagesBy, writeAndYield } from '../../store/pages.js';
import type { Store } from '../../store/store.js';

type DamagedCollection = CheckReport['damaged_collections'][number];

const ROWS_AT_ONCE = 500;

/** Reads every block and manifest, records what is damaged or sound again, and names the damaged collections. */
export async function checkStorage({ db, blocks }: Store, signal?: AbortSignal): Promise<CheckReport> {
  const read = { blocks: 0, bytes: 0 };
  const all = listedBlocks(db).orderBy('blocks.md5').limit(ROWS_AT_ONCE);
  const blockPages = (rows: typeof all) => pagesBy('md5', (after) => rows.where('blocks.md5', '>', after).execute());
  for await (const page of blockPages(all))
    for (const block of page) {
      signal?.throwIfAborted();
      await blocks.verify(block);
      read.blocks += 1;
      read.bytes += block.size;
    }
  await traceDamage(db);

  const problems = new Map<string, DamagedCollection['problem']>();
  const traced = db.sql.selectFrom('damaged_contents').select('portable_data_hash as hash').distinct();
  const tracedAfter = (after: string) =>
    traced.where('portable_data_hash', '>', after).orderBy('hash').limit(ROWS_AT_ONCE);
  for await (const page of pagesBy('hash', (after) => tracedAfter(after).execute()))
    for (const { hash } of page) problems.set(hash, 'blocks');
  for await (const manifest of scanManifests(db)) {
    signal?.throwIfAborted();
    if (await isSound(db, manifest)) continue;
    problems.set(manifest.hash, 'manifest');
    await writeAndYield(db, async (tx) => {
      await withdrawResults(tx.sql, manifest.hash);
      tx.record({ type: 'content.damaged', portable_data_hash: manifest.hash });
    });
  }

  const damaged_blocks: CheckReport['damaged_blocks'] = [];
  for await (const page of blockPages(all.where('problem', 'is not', null)))
    for (const { md5, sha256, problem } of page) if (problem) damaged_blocks.push({ md5, sha256, problem });
  return { ...read, damaged_blocks, damaged_collections: await collectionsWith(db, problems) };
}

/** Whether the manifest's text fits its hash, and each of its blocks has a record. */
async function isSound(db: Reader, manifest: ScannedManifest): Promise<boolean> {
  if (!(await matchesHash(manifest))) return false;
  for (const batch of inBatches([...manifest.blocks])) {
    const found = await db.sql.selectFrom('blocks').select('md5').where('md5', 'in', batch).execute();
    // Garbage collection may have taken the manifest since it was read.
    if (found.length < batch.length) return !(await hasContent(db, manifest.hash));
    await nextTurn();
  }
  return true;
}

async function collectionsWith(db: Reader, problems: ReadonlyMap<string, DamagedCollection['problem']>) {
  const found: DamagedCollection[] = [];
  if (problems.size === 0) return found;
  const now = db.now();
  const rows = db.sql
    .selectFrom('collections')
    .leftJoin('users', 'users.uuid', 'owner_uuid')
    .select(['collections.uuid', 'name', 'username', 'portable_data_hash', 'trash_at', 'delete_at'])
    .orderBy('collections.uuid')
    .limit(ROWS_AT_ONCE);
  for await (const page of pagesBy('uuid', (after) => rows.where('collections.uuid', '>', after).execute()))
    for (const { username, trash_at, delete_at, ...row } of page) {
      const problem = problems.get(row.portable_data_hash);
      if (problem && !(delete_at && delete_at <= now))
        found.push({ ...row, owner: username ?? 'berth', is_trashed: trash_at !== null && trash_at <= now, problem });
    }
  return found;
}
