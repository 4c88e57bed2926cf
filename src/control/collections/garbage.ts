import { setImmediate as nextTurn } from 'node:timers/promises';
import { SIGNATURE_LIFE_MS } from '../../model/collections/locator.js';
import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import type { Garbage } from '../../model/replay-contract.js';
import { later } from '../../model/time.js';
import { inBatches, type Reader, type Writer } from '../../store/database.js';
import { blockHashesOf } from '../../store/manifests.js';
import type { Store } from '../../store/store.js';
import type { Tables } from '../../store/tables.js';

type Taken = Omit<Garbage, 'runners'>;

const MANIFESTS_AT_ONCE = 200;
const BLOCKS_AT_ONCE = 200;

/**
 * Deletes collections whose `delete_at` has passed, then the manifests and blocks that nothing needs. Records are
 * deleted in one transaction. The search for unused blocks runs outside it, so that writers need not wait, and a block
 * that was touched meanwhile is kept.
 */
export async function collectGarbage(store: Store, dryRun: boolean): Promise<Taken> {
  const { db } = store;
  const startedAt = db.now();
  const dropped = await (dryRun ? db.rehearse(dropRecords) : db.write(dropRecords));

  const inUse = await blocksInUse(db, dryRun ? dropped.manifests : new Set());
  const taken = { dry_run: dryRun, collections: dropped.collections, blocks: 0, bytes: 0 };
  const unused = (await untouched(db, startedAt).execute()).map(({ md5 }) => md5).filter((md5) => !inUse.has(md5));
  for (const batch of inBatches(unused, BLOCKS_AT_ONCE)) {
    await db.write(async (tx) => {
      for (const block of await untouched(tx, startedAt).where('md5', 'in', batch).execute()) {
        taken.blocks += 1;
        taken.bytes += block.size;
        if (!dryRun) await removeBlock(store, tx, block);
      }
    });
  }
  return taken;
}

async function removeBlock({ blocks }: Store, tx: Writer, { md5, sha256 }: Tables['blocks']): Promise<void> {
  await tx.sql.deleteFrom('blocks').where('md5', '=', md5).execute();
  await blocks.removeFile(sha256);
}

/**
 * The blocks not touched since `since`. An uploaded block that is not yet in a manifest is left out until its sender's
 * signature expires.
 */
function untouched(db: Reader, since: string) {
  const loose = db.sql
    .selectFrom('block_senders')
    .select('md5')
    .where('loose_since', '>', later(since, -SIGNATURE_LIFE_MS));
  return db.sql.selectFrom('blocks').selectAll().where('stored_at', '<', since).where('md5', 'not in', loose);
}

async function dropRecords(tx: Writer): Promise<{ collections: number; manifests: Set<string> }> {
  const needed = await neededByLiveWork(tx);
  const expired = await tx.sql
    .selectFrom('collections')
    .select(['uuid', 'portable_data_hash'])
    .where('delete_at', '<=', tx.now())
    .execute();
  const uuids = expired
    .filter((row) => !needed.has(row.uuid) && !needed.has(row.portable_data_hash))
    .map(({ uuid }) => uuid);
  for (const batch of inBatches(uuids)) {
    await tx.sql.deleteFrom('links').where('head_uuid', 'in', batch).execute();
    await tx.sql.deleteFrom('collections').where('uuid', 'in', batch).execute();
  }

  const manifests = new Set((await orphanedManifests(tx)).map(({ hash }) => hash).filter((hash) => !needed.has(hash)));
  for (const batch of inBatches([...manifests])) {
    await tx.sql.deleteFrom('manifests').where('portable_data_hash', 'in', batch).execute();
    for (const column of ['output', 'log'] as const) {
      await tx.sql.updateTable('containers').set({ reusable: false }).where(column, 'in', batch).execute();
    }
  }
  return { collections: uuids.length, manifests };
}

/**
 * The manifests that no collection refers to. Each attempt's log is kept while its request is unfinished, or still has
 * a log or output collection.
 */
function orphanedManifests(db: Reader) {
  const kept = db.sql.selectFrom('collections').select('uuid');
  const logs = db.sql
    .selectFrom('container_requests as request')
    .innerJoin('attempts', 'attempts.request_uuid', 'request.uuid')
    .innerJoin('containers', 'containers.uuid', 'attempts.container_uuid')
    .select('containers.log')
    .where('containers.log', 'is not', null)
    .where((eb) =>
      eb('request.state', '!=', 'Final')
        .or('log_uuid', 'in', kept)
        .or('request.output_uuid', 'in', kept)
        .or('attempts.output_uuid', 'in', kept),
    );
  return db.sql
    .selectFrom('manifests')
    .select('portable_data_hash as hash')
    .where('portable_data_hash', 'not in', db.sql.selectFrom('collections').select('portable_data_hash'))
    .where('portable_data_hash', 'not in', logs.$castTo<{ log: string }>())
    .execute();
}

/** The uuids and hashes that unfinished requests and containers draw on. */
async function neededByLiveWork(db: Reader): Promise<Set<unknown>> {
  const live = db.sql.selectFrom('container_requests').where('state', 'in', ['Uncommitted', 'Committed']);
  const requests = await live.select(['mounts', 'container_image', 'resolved_image', 'resume_from']).execute();
  const containers = await db.sql
    .selectFrom('containers')
    .select(['mounts', 'container_image', 'resolved_image', 'output', 'resumed_from'])
    .where((eb) => eb('state', 'in', ['Queued', 'Locked', 'Running']).or('uuid', 'in', live.select('container_uuid')))
    .execute();
  const upstream = await db.sql
    .selectFrom('container_requests')
    .select('output_uuid')
    .where(
      'uuid',
      'in',
      db.sql.selectFrom('dependencies').select('needed_uuid').where('request_uuid', 'in', live.select('uuid')),
    )
    .execute();

  const exports = await db.sql.selectFrom('exported_images').selectAll().execute();
  const exported = new Map(exports.map((row) => [row.image_id, row.portable_data_hash]));
  const needed = new Set<unknown>([
    EMPTY_COLLECTION,
    ...containers.map(({ output }) => output),
    ...containers.map(({ resumed_from }) => resumed_from?.collection_uuid),
    ...requests.map(({ resume_from }) => resume_from?.collection_uuid),
    ...upstream.map((row) => row.output_uuid),
  ]);
  for (const { mounts, container_image, resolved_image: image } of [...requests, ...containers]) {
    needed.add(container_image);
    if (image?.source.kind === 'collection') needed.add(image.source.portable_data_hash);
    needed.add(exported.get(container_image));
    for (const mount of Object.values(mounts))
      if (mount.kind === 'collection') needed.add(mount.portable_data_hash ?? mount.uuid);
  }
  return needed;
}

async function blocksInUse(db: Reader, dropped: Set<string>): Promise<Set<string>> {
  const inUse = new Set<string>();
  for (let after = ''; ; await nextTurn()) {
    const page = await db.sql
      .selectFrom('manifests')
      .select(['portable_data_hash', 'manifest_text'])
      .where('portable_data_hash', '>', after)
      .orderBy('portable_data_hash')
      .limit(MANIFESTS_AT_ONCE)
      .execute();
    if (page.length === 0) return inUse;
    for (const { portable_data_hash, manifest_text } of page) {
      // Copy each hash: V8 keeps the whole manifest in memory for as long as a substring of it lives.
      if (!dropped.has(portable_data_hash))
        for (const md5 of blockHashesOf(manifest_text)) inUse.add(Buffer.from(md5).toString());
      after = portable_data_hash;
    }
  }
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
