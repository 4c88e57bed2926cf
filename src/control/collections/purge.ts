import { systemUuid } from '../../model/ids.js';
import type { Purged } from '../../model/records/storage.js';
import { invalid, notFound } from '../../model/refusal.js';
import type { Database, Reader, Writer } from '../../store/database.js';
import { writeAndYield } from '../../store/pages.js';
import { recountContents } from '../../store/storage-use.js';
import type { Store } from '../../store/store.js';
import { resumeHeldJobs } from '../sharing/storage-limit.js';
import { findUser } from '../users/users.js';
import { listWorkspaces, removeWorkspace } from '../workspaces/records.js';
import { collect, type Selection, selectedCollections } from './garbage.js';
import { discardUploads } from './uploads.js';

export type PurgeScope = { trash: true } | { collection_uuid: string } | { owner_uuid: string };

/**
 * Deletes collections now, in the trash or not, and then collects garbage. One that an unfinished request needs is
 * hidden at once, and goes at a later garbage collection. `by` is the admin's name, for the event log.
 */
export async function purge(store: Store, by: string, scope: PurgeScope, dryRun = false): Promise<Purged> {
  const { db } = store;
  if ('collection_uuid' in scope) await checkPurgeable(db, scope.collection_uuid);
  const now = db.now();
  const inScope = selectionOf(scope, now);
  const isSelected: Selection = (eb) => eb.and([inScope(eb), eb.not(isLiveCheckpoint(eb))]);
  if (!dryRun)
    for await (const uuids of selectedCollections(db, isSelected))
      await writeAndYield(db, (tx) => expire(tx, uuids, isSelected, now));

  if (!dryRun && 'owner_uuid' in scope) await clearIfRemoved(db, scope.owner_uuid);

  const purged = await collect(store, dryRun, dryRun ? isSelected : undefined);
  for await (const uuids of selectedCollections(db, (eb) => eb.and([inScope(eb), isLiveCheckpoint(eb)])))
    purged.kept += uuids.length;
  if (dryRun) return purged;
  await db.write(async (tx) => {
    const { collections, blocks, bytes } = purged;
    tx.record({ type: 'storage.purged', by, ...scope, collections, blocks, bytes });
    await resumeHeldJobs(tx);
  });
  return purged;
}

/** A removed user has no upload that could still finish, and no workspace that they could come back to. */
async function clearIfRemoved(db: Database, ownerUuid: string): Promise<void> {
  const owner = await findUser(db, ownerUuid);
  if (!owner?.removed_at) return;
  await discardUploads(db, ownerUuid);
  for (const workspace of await listWorkspaces(db, { ...owner, is_admin: false }))
    await writeAndYield(db, (tx) => removeWorkspace(tx, owner, workspace, true));
}

function selectionOf(scope: PurgeScope, now: string): Selection {
  if ('collection_uuid' in scope) return (eb) => eb('uuid', '=', scope.collection_uuid);
  if ('owner_uuid' in scope) return (eb) => eb('owner_uuid', '=', scope.owner_uuid);
  return (eb) => eb('trash_at', 'is not', null).and('trash_at', '<=', now);
}

/** A checkpoint that the next attempt of an unfinished request could begin from. One with a `trash_at` is given up. */
const isLiveCheckpoint: Selection = (eb) =>
  eb('trash_at', 'is', null).and(
    eb.exists(
      eb
        .selectFrom('checkpoints')
        .innerJoin('containers', 'containers.checkpoint_series', 'checkpoints.series')
        .innerJoin('container_requests as request', 'request.container_uuid', 'containers.uuid')
        .select('checkpoints.round')
        .whereRef('checkpoints.collection_uuid', '=', 'collections.uuid')
        .where('request.state', '!=', 'Final'),
    ),
  );

async function checkPurgeable(db: Reader, uuid: string): Promise<void> {
  const row = db.sql.selectFrom('collections').select('uuid').where('uuid', '=', uuid);
  if (!(await row.executeTakeFirst())) throw notFound(`there is no collection ${uuid}`);
  if (await row.where(isLiveCheckpoint).executeTakeFirst())
    throw invalid(`collection ${uuid} is a checkpoint of an unfinished job; cancel the job first`);
}

async function expire(tx: Writer, uuids: string[], isSelected: Selection, now: string): Promise<void> {
  const times = { trash_at: now, delete_at: now };
  const hashes = (await setTimes(tx, uuids, isSelected, times)).map((row) => row.portable_data_hash);
  if (hashes.length === 0) return;
  // Berth keeps a copy of its own of a workspace's snapshot, which would keep the blocks.
  const isCopy: Selection = (eb) => eb('owner_uuid', '=', systemUuid(tx.clusterId));
  const copies = tx.sql.selectFrom('collections').select('uuid').where('portable_data_hash', 'in', hashes);
  const copyUuids = (await copies.where(isCopy).execute()).map(({ uuid }) => uuid);
  if (copyUuids.length > 0) await setTimes(tx, copyUuids, isCopy, times);
}

/** `isSelected` is tested again, since an owner may have brought a collection back after it was listed. */
async function setTimes(
  tx: Writer,
  uuids: string[],
  isSelected: Selection,
  times: { trash_at: string; delete_at: string },
) {
  const rows = await tx.sql
    .updateTable('collections')
    .set({ ...times, modified_at: tx.now() })
    .where('uuid', 'in', uuids)
    .where(isSelected)
    .returning(['owner_uuid', 'portable_data_hash'])
    .execute();
  await recountContents(tx, rows);
  return rows;
}
