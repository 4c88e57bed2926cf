import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { BlockProblem } from '../model/records/storage.js';
import { invalid, shown } from '../model/refusal.js';
import { plural } from '../model/units.js';
import { writeAtomically } from '../streams/atomic-write.js';
import { copyBlock, restoreFiles, saveFiles } from './backup-files.js';
import { dumpRecords, loadRecords, RECORDS, rowsOf } from './backup-records.js';
import { withdrawResults } from './damage.js';
import { connect, inBatches, type Sql } from './database.js';
import { blocksIn, matchesHash } from './manifest-scan.js';
import type { SqlEngine } from './sql-engine.js';

// A backup holds no Temporal state. Workflows act on the records, so after a restore they are simply started again.

/** The name of a setting that exists from a restore until the next start has restarted the workflows. */
export const RESTORED = 'restored';

const MAX_SNAPSHOTS = 10;
const MAX_NAMED = 10;

export interface Copied {
  /** How many blocks were verified. */
  blocks: number;
  /** Null if every collection and log is whole. */
  damage: Damage | null;
}

export interface Damage {
  /** The blocks that a manifest needs and that could not be copied. */
  blocks: { md5: string; problem: BlockProblem }[];
  /** The manifests that are damaged, by hash, each with the blocks that it lacks. */
  manifests: Map<string, string[]>;
  collections: { uuid: string; name: string | null }[];
}

/**
 * Copies a running Berth into a folder, and verifies each block there. Over an earlier backup it copies only the blocks
 * that are new, or damaged in that backup. `addFiles` puts the caller's own files beside them.
 */
export async function backUp(
  engine: SqlEngine,
  storage: string,
  destination: string,
  addFiles: (db: Sql) => Promise<void> = async () => {},
): Promise<Copied> {
  await mkdir(destination, { recursive: true, mode: 0o700 });
  const db = connect(engine);
  const verified = new Set<string>();
  let copied: Copied | undefined;
  try {
    // The records are renamed into place last, so an interrupted backup leaves the previous backup whole.
    await writeAtomically(join(destination, RECORDS), async (partial) => {
      // Garbage collection may delete a block between the snapshot and the copy. A newer snapshot does not need it.
      for (let snapshots = 0; !copied || (await wasCollected(db, copied.damage)); snapshots += 1) {
        if (snapshots === MAX_SNAPSHOTS) throw new Error('data is being deleted faster than it is copied; try again');
        await dumpRecords(db, engine, partial);
        const { blocks, damage } = await copyBlocks(partial, storage, destination, verified);
        copied = { blocks, damage };
      }
      await saveFiles(storage, destination);
      await addFiles(db);
    });
    return copied as Copied;
  } finally {
    await db.destroy();
  }
}

async function wasCollected(db: Sql, damage: Damage | null): Promise<boolean> {
  for (const batch of inBatches([...(damage?.manifests.keys() ?? [])])) {
    const stored = await db
      .selectFrom('manifests')
      .select('file_count')
      .where('portable_data_hash', 'in', batch)
      .execute();
    if (stored.length < batch.length) return true;
  }
  return false;
}

/**
 * Fills an empty database, of either kind, from a backup of this release or an earlier one. A damaged backup is refused
 * unless `allowDamage` is set. `finish` runs in the transaction that stores the records.
 */
export async function restore(
  engine: SqlEngine,
  storage: string,
  source: string,
  { allowDamage = false, finish }: { allowDamage?: boolean | undefined; finish?: (tx: Sql) => Promise<void> } = {},
): Promise<Copied> {
  const records = join(source, RECORDS);
  const db = connect(engine);
  try {
    if (!existsSync(records)) throw invalid(`${source} is not a backup: it has no ${RECORDS}`);
    if ((await db.introspection.getTables()).length > 0)
      throw invalid('this Berth already has records; restore into a new BERTH_HOME or an empty database');
    // Files first, so that no transaction is open while they are copied, and a restore that fails can be run again.
    const { absent, ...copied } = await copyBlocks(records, source, storage);
    if (copied.damage && !allowDamage)
      throw invalid(
        `the backup is damaged: ${describeDamage(copied.damage)}\nNo records were restored. --allow-damage restores all the rest.`,
      );
    await restoreFiles(source, storage);
    await loadRecords(db, engine, records, async (tx) => {
      await recordDamage(tx, absent, copied.damage);
      await tx
        .insertInto('settings')
        .values({ name: RESTORED, value: '' })
        .onConflict((conflict) => conflict.doNothing())
        .execute();
      await finish?.(tx);
    });
    return copied;
  } finally {
    await db.destroy();
  }
}

/** Copies the blocks that a file of records lists. `absent` has those that could not be, whether needed or not. */
async function copyBlocks(records: string, from: string, to: string, verified = new Set<string>()) {
  const absent = new Map<string, BlockProblem>();
  const listed = new Map<string, string>();
  for await (const { md5, sha256 } of rowsOf(records, 'blocks')) listed.set(md5, sha256);
  for (const [md5, sha256] of listed) {
    const problem = verified.has(sha256) ? undefined : await copyBlock(sha256, from, to);
    if (problem) absent.set(md5, problem);
    else verified.add(sha256);
  }
  return { blocks: listed.size - absent.size, absent, damage: await damageIn(records, absent) };
}

async function damageIn(records: string, absent: ReadonlyMap<string, BlockProblem>): Promise<Damage | null> {
  const manifests: Damage['manifests'] = new Map();
  for await (const { portable_data_hash: hash, manifest_text: text } of rowsOf(records, 'manifests')) {
    const lacking = absent.size > 0 ? [...(await blocksIn(text))].filter((md5) => absent.has(md5)) : [];
    if (lacking.length > 0 || !(await matchesHash({ hash, text }))) manifests.set(hash, lacking);
  }
  if (manifests.size === 0) return null;
  const collections: Damage['collections'] = [];
  for await (const { uuid, name, portable_data_hash } of rowsOf(records, 'collections'))
    if (manifests.has(portable_data_hash)) collections.push({ uuid, name });
  const needed = new Set([...manifests.values()].flat());
  const blocks = [...absent].filter(([md5]) => needed.has(md5)).map(([md5, problem]) => ({ md5, problem }));
  return { blocks, manifests, collections };
}

/** Keeps damaged results from being reused, and forgets the absent blocks that nothing needs. */
async function recordDamage(tx: Sql, absent: ReadonlyMap<string, BlockProblem>, damage: Damage | null): Promise<void> {
  const needed = new Set(damage?.blocks.map(({ md5 }) => md5));
  for (const batch of inBatches([...absent.keys()].filter((md5) => !needed.has(md5))))
    await tx.deleteFrom('blocks').where('md5', 'in', batch).execute();
  if (!damage) return;
  for (const batch of inBatches(damage.blocks)) {
    await tx.insertInto('damaged_blocks').values(batch).execute();
    // A corrupt file may be in its place, which must not count as sent.
    const hashes = batch.map(({ md5 }) => md5);
    await tx.deleteFrom('block_senders').where('md5', 'in', hashes).execute();
  }
  const pairs = [...damage.manifests].flatMap(([hash, blocks]) =>
    blocks.map((md5) => ({ portable_data_hash: hash, md5 })),
  );
  for (const batch of inBatches(pairs)) await tx.insertInto('damaged_contents').values(batch).execute();
  const corrupt = [...damage.manifests].filter(([, blocks]) => blocks.length === 0).map(([hash]) => hash);
  for (const hash of corrupt) await withdrawResults(tx, hash);
}

export function describeDamage({ blocks, collections }: Damage): string {
  const count = (problem: BlockProblem) => blocks.filter((block) => block.problem === problem).length;
  const more = collections.length - MAX_NAMED;
  return [
    `${plural(count('missing'), 'block')} missing and ${count('corrupt')} corrupt, and ${plural(collections.length, 'collection')} not whole`,
    ...collections.slice(0, MAX_NAMED).map(({ uuid, name }) => `  ${uuid} ${name === null ? '' : shown(name)}`),
    ...(more > 0 ? [`  and ${more} more`] : []),
  ].join('\n');
}
