import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import { publicFields } from '../../model/records/records.js';
import type { Checkpoint } from '../../model/requests/checkpoints.js';
import { checkpointRecord, completeRounds, obsolete } from '../../model/requests/checkpoints.js';
import { later } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import { recountContents } from '../../store/storage-use.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { deleteCollections } from '../collections/collections.js';
import { loadContainer } from '../containers/rows.js';

// A series is the checkpoints of one job, over all its attempts and nodes. Each is a collection of the job's owner.

type Member = Pick<ContainerRow, 'checkpoint_series' | 'node_count'>;

const PLACE = ['container_uuid', 'attempt', 'round', 'rank', 'saved_at', 'collection_uuid'] as const;

/** A checkpoint that its owner has trashed or edited no longer counts. */
function usable(db: Reader) {
  return db.sql
    .selectFrom('checkpoints')
    .innerJoin('collections', 'uuid', 'collection_uuid')
    .whereRef('collections.portable_data_hash', '=', 'checkpoints.portable_data_hash')
    .where((eb) => eb('trash_at', 'is', null).or('trash_at', '>', db.now()))
    .select([...PLACE, 'checkpoints.portable_data_hash']);
}

/** The newest round that all the job's nodes have saved, by rank. Empty if there is none. */
export async function newestRound(db: Reader, { checkpoint_series: series, node_count }: Member) {
  if (!series) return [];
  return completeRounds(await usable(db).where('series', '=', series).execute(), node_count ?? 1)[0] ?? [];
}

/** The checkpoint that the request's next container would begin from. `last` is its latest container. */
export async function checkpointOf(
  db: Reader,
  row: RequestRow,
  last: ContainerRow | undefined,
): Promise<Checkpoint | null> {
  if (!row.checkpoint_path) return null;
  // A finished container that was reused may be another user's.
  const own = last?.creator_uuid === row.owner_uuid ? (await newestRound(db, last))[row.node_rank ?? 0] : undefined;
  const inherited = row.resume_from?.collection_uuid;
  const found = own ?? (inherited && (await usable(db).where('collection_uuid', '=', inherited).executeTakeFirst()));
  return found ? publicFields(checkpointRecord, found) : null;
}

/** The fields of a new container that tie it to the checkpoints before it. */
export async function inheritance(db: Reader, row: RequestRow) {
  const last = row.checkpoint_path && row.container_uuid ? await loadContainer(db, row.container_uuid) : undefined;
  const resumed_from = await checkpointOf(db, row, last);
  const source = resumed_from && (await loadContainer(db, resumed_from.container_uuid));
  const first = row.node_count === null ? row.uuid : row.batch_uuid;
  return {
    resumed_from,
    checkpoint_series:
      row.checkpoint_path && ((last?.creator_uuid === row.owner_uuid && last.checkpoint_series) || first),
    // What the earlier container saw is in the checkpoint, and so in this one's result.
    tampered: source?.tampered ?? false,
    pure: source?.pure ?? true,
  };
}

/** Whether these containers, the nodes of one attempt, left a checkpoint that differs from the one they began with. */
export async function madeProgress(db: Reader, containers: readonly ContainerRow[]): Promise<boolean> {
  const round = containers[0] ? await newestRound(db, containers[0]) : [];
  return round.some(({ container_uuid, portable_data_hash }, rank) => {
    const { uuid, resumed_from } = containers[rank] as ContainerRow;
    return container_uuid === uuid && portable_data_hash !== (resumed_from?.portable_data_hash ?? EMPTY_COLLECTION);
  });
}

/** Deletes the checkpoints that the job no longer needs. */
export async function pruneSeries(tx: Writer, { checkpoint_series, node_count }: Member): Promise<void> {
  const savings = await usable(tx).where('series', '=', checkpoint_series).execute();
  const uuids = obsolete(savings, node_count ?? 1).map(({ collection_uuid }) => collection_uuid);
  await deleteCollections(tx, uuids);
}

/** A job that has succeeded has its output, so its checkpoints last only as long as the trash would keep them. */
export async function expireSeries(tx: Writer, { checkpoint_series }: Member): Promise<void> {
  if (!checkpoint_series) return;
  const expiry = later(tx.now(), tx.policy.trashMs);
  const members = tx.sql.selectFrom('checkpoints').select('collection_uuid').where('series', '=', checkpoint_series);
  const expiring = await tx.sql
    .updateTable('collections')
    .set({ trash_at: expiry, delete_at: expiry })
    .where('uuid', 'in', members)
    .where('trash_at', 'is', null)
    .returning(['owner_uuid', 'portable_data_hash'])
    .execute();
  await recountContents(tx, expiring);
}
