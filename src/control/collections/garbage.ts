import { type Expression, type ExpressionBuilder, type SqlBool, sql } from 'kysely';
import { SIGNATURE_LIFE_MS } from '../../model/collections/locator.js';
import type { Purged } from '../../model/records/storage.js';
import type { Garbage } from '../../model/replay-contract.js';
import { later } from '../../model/time.js';
import { type Database, inBatches, type Reader, type Writer } from '../../store/database.js';
import { inSmallGroups, manifestHashes, scanManifests } from '../../store/manifest-scan.js';
import { pagesBy, writeAndYield } from '../../store/pages.js';
import type { Store } from '../../store/store.js';
import type { Tables } from '../../store/tables.js';
import { deleteCollections } from './collections.js';
import { LiveNeeds } from './live-needs.js';

// Garbage is looked for outside the write lock, a page at a time. Each page of it is then deleted in a short
// transaction, which first makes sure that nothing has come to need it.

/** A condition on collections. It must never be null. */
export type Selection = (eb: ExpressionBuilder<Tables, 'collections'>) => Expression<SqlBool>;

const COLLECTIONS_AT_ONCE = 200;
const BLOCKS_READ_AT_ONCE = 2000;
const BLOCKS_AT_ONCE = 200;
/** Deleting a large file can take long, so a transaction that deletes blocks ends after about this time. */
const LOCK_MS = 25;

/** Deletes collections whose `delete_at` has passed, then the manifests and blocks that nothing needs. */
export async function collectGarbage(store: Store, dryRun: boolean): Promise<Omit<Garbage, 'runners'>> {
  const { kept: _, ...taken } = await collect(store, dryRun);
  return taken;
}

/** As `collectGarbage`. A dry run may be told to take the collections in `alsoDue` as past their `delete_at`. */
export async function collect(store: Store, dryRun: boolean, alsoDue?: Selection): Promise<Purged> {
  const { db } = store;
  const startedAt = db.now();
  const isDue: Selection = (eb) =>
    eb.or([eb('delete_at', 'is not', null).and('delete_at', '<=', startedAt), ...(alsoDue ? [alsoDue(eb)] : [])]);
  const needs = new LiveNeeds(db);
  await needs.refresh();

  const { keptHashes, ...counts } = await dropCollections(db, needs, isDue, dryRun);
  // In a dry run the collections and manifests are still there, and the next step has to overlook them.
  const stays: Selection = (eb) => (dryRun ? eb.not(isDue(eb)) : eb.lit(true));
  const dropped = new Set<string>();
  for await (const page of manifestHashes(db)) {
    const unneeded = page.filter((hash) => !needs.has(hash) && !keptHashes.has(hash));
    for (const hashes of inSmallGroups(await orphansAmong(db, unneeded, stays))) {
      if (dryRun) for (const hash of hashes) dropped.add(hash);
      else await needs.write((tx) => dropManifests(tx, hashes, needs, stays));
    }
  }
  return { dry_run: dryRun, ...counts, ...(await dropBlocks(store, dropped, dryRun)) };
}

async function dropCollections(db: Database, needs: LiveNeeds, isDue: Selection, dryRun: boolean) {
  const result = { collections: 0, kept: 0, keptHashes: new Set<string>() };
  async function drop(reader: Reader, uuids: string[], tx?: Writer): Promise<void> {
    const due = await reader.sql
      .selectFrom('collections')
      .select(['uuid', 'portable_data_hash'])
      .where('uuid', 'in', uuids)
      .where(isDue)
      .execute();
    const unneeded: string[] = [];
    for (const { uuid, portable_data_hash: hash } of due) {
      if (needs.has(uuid) || needs.has(hash)) result.keptHashes.add(hash);
      else unneeded.push(uuid);
    }
    result.collections += unneeded.length;
    result.kept += due.length - unneeded.length;
    if (tx) await deleteCollections(tx, unneeded);
  }
  for await (const uuids of selectedCollections(db, isDue))
    await (dryRun ? drop(db, uuids) : needs.write((tx) => drop(tx, uuids, tx)));
  return result;
}

/** The uuids of the selected collections, some at a time. Each query reads one page of the table, however few match. */
export async function* selectedCollections(db: Reader, isSelected: Selection): AsyncGenerator<string[]> {
  const all = db.sql
    .selectFrom('collections')
    .select((eb) => ['uuid', sql<number>`case when ${isSelected(eb)} then 1 else 0 end`.as('selected')])
    .orderBy('uuid')
    .limit(COLLECTIONS_AT_ONCE);
  for await (const page of pagesBy('uuid', (after) => all.where('uuid', '>', after).execute())) {
    const uuids = page.filter(({ selected }) => selected).map(({ uuid }) => uuid);
    if (uuids.length > 0) yield uuids;
  }
}

async function dropManifests(tx: Writer, found: string[], needs: LiveNeeds, stays: Selection): Promise<void> {
  const hashes = (await orphansAmong(tx, found, stays)).filter((hash) => !needs.has(hash));
  if (hashes.length === 0) return;
  await tx.sql.deleteFrom('manifests').where('portable_data_hash', 'in', hashes).execute();
  for (const column of ['output', 'log'] as const) {
    const results = tx.sql.updateTable('containers').where(column, 'in', hashes).where('reusable', '=', true);
    await results.set({ reusable: false }).execute();
  }
}

/**
 * The manifests that no collection refers to. Each attempt's log is kept while its request is unfinished, or still has
 * a log or output collection.
 */
async function orphansAmong(db: Reader, hashes: string[], stays: Selection): Promise<string[]> {
  if (hashes.length === 0) return [];
  const collectionWith = (column: 'uuid' | 'portable_data_hash', other: string) =>
    db.sql.selectFrom('collections').select('uuid').where(column, '=', sql.ref<string>(other)).where(stays);
  const attemptWithLog = db.sql
    .selectFrom('containers')
    .innerJoin('attempts', 'attempts.container_uuid', 'containers.uuid')
    .innerJoin('container_requests as request', 'request.uuid', 'attempts.request_uuid')
    .select('attempts.number')
    .where('containers.log', '=', sql.ref<string>('manifests.portable_data_hash'))
    .where((eb) =>
      eb.or([
        eb('request.state', '!=', 'Final'),
        ...['request.log_uuid', 'request.output_uuid', 'attempts.output_uuid'].map((column) =>
          eb.exists(collectionWith('uuid', column)),
        ),
      ]),
    );
  const rows = await db.sql
    .selectFrom('manifests')
    .select('portable_data_hash as hash')
    .where('portable_data_hash', 'in', hashes)
    .where((eb) => eb.not(eb.exists(collectionWith('portable_data_hash', 'manifests.portable_data_hash'))))
    .where((eb) => eb.not(eb.exists(attemptWithLog)))
    .execute();
  return rows.map(({ hash }) => hash);
}

/**
 * The blocks are listed before the manifests are read. A manifest that is stored too late to be read changes the
 * `stored_at` of its blocks, and a block is deleted only if that is still as it was listed.
 */
async function dropBlocks({ db, blocks }: Store, droppedManifests: ReadonlySet<string>, dryRun: boolean) {
  const unused = new Map<string, string>();
  const all = db.sql.selectFrom('blocks').select(['md5', 'stored_at']).orderBy('md5').limit(BLOCKS_READ_AT_ONCE);
  for await (const page of pagesBy('md5', (after) => all.where('md5', '>', after).execute()))
    for (const { md5, stored_at } of page) unused.set(md5, stored_at);
  for await (const manifest of scanManifests(db))
    if (!droppedManifests.has(manifest.hash)) for (const md5 of manifest.blocks) unused.delete(md5);

  const taken = { blocks: 0, bytes: 0 };
  /** Returns the blocks that there was no time for. */
  async function dropSome(tx: Writer, batch: string[]): Promise<string[]> {
    const endAt = performance.now() + LOCK_MS;
    const rows = (await notBeingUploaded(tx, batch)).filter(({ md5, stored_at }) => unused.get(md5) === stored_at);
    for (const [index, { md5, sha256, size }] of rows.entries()) {
      if (index > 0 && performance.now() > endAt) return rows.slice(index).map((row) => row.md5);
      taken.blocks += 1;
      taken.bytes += size;
      if (dryRun) continue;
      await tx.sql.deleteFrom('blocks').where('md5', '=', md5).execute();
      await blocks.removeFile(sha256);
    }
    return [];
  }
  for (const batch of inBatches([...unused.keys()], BLOCKS_AT_ONCE))
    for (let left = batch; left.length > 0; ) left = await writeAndYield(db, (tx) => dropSome(tx, left));
  return taken;
}

/** An uploaded block that is not yet in a manifest is kept until its sender's signature expires. */
function notBeingUploaded(db: Reader, hashes: string[]) {
  const upload = db.sql
    .selectFrom('block_senders')
    .select('sender_uuid')
    .where('block_senders.md5', '=', sql.ref<string>('blocks.md5'))
    .where('loose_since', '>', later(db.now(), -SIGNATURE_LIFE_MS));
  const rows = db.sql.selectFrom('blocks').selectAll().where('md5', 'in', hashes);
  return rows.where((eb) => eb.not(eb.exists(upload))).execute();
}

/** What a runner has to keep: its current containers, and the images that are needed or were used lately. */
export async function keptOnRunner(db: Reader, runner: string): Promise<{ containers: string[]; images: string[] }> {
  const unfinished = await db.sql
    .selectFrom('containers')
    .select(['uuid', 'container_image', 'runner'])
    .where('state', 'in', ['Queued', 'Locked', 'Running'])
    .execute();
  const resolved = await db.sql
    .selectFrom('container_requests')
    .select('resolved_image')
    .distinct()
    .where('state', 'in', ['Uncommitted', 'Committed'])
    .execute();
  const recent = await db.sql
    .selectFrom('runner_contents')
    .select('content_id')
    .where('runner', '=', runner)
    .where('used_at', '>', later(db.now(), -db.policy.imageKeepMs))
    .execute();
  const images = [
    ...unfinished.map((row) => row.container_image),
    ...resolved.flatMap((row) => row.resolved_image?.id ?? []),
    ...recent.map((row) => row.content_id),
  ];
  return {
    containers: unfinished.filter((row) => (row.runner ?? runner) === runner).map(({ uuid }) => uuid),
    images: [...new Set(images)],
  };
}
