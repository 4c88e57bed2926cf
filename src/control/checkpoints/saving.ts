import type { CheckpointIndex } from '../../model/collections/checkpoint-index.js';
import { BLOCKS_GONE } from '../../model/collections/manifest.js';
import { invalid } from '../../model/refusal.js';
import { DEFAULT_CHECKPOINT_SECONDS } from '../../model/requests/checkpoints.js';
import { addSeconds } from '../../model/time.js';
import { isDamaged } from '../../store/damage.js';
import type { Reader, Writer } from '../../store/database.js';
import type { Content } from '../../store/manifests.js';
import { getContent, saveContent } from '../../store/manifests.js';
import type { ContainerRow } from '../../store/tables.js';
import { addCollection } from '../collections/collections.js';
import { unfinishedNodes } from '../containers/nodes.js';
import { loadContainer, tellRequests, updateContainer, wakeContainer } from '../containers/rows.js';
import { pruneSeries } from './series.js';

/** Stores what a runner has saved in a round. A repeat of the round changes nothing. */
export async function saveCheckpoint(
  tx: Writer,
  container: ContainerRow,
  { round, content, entries }: { round: number; content: Content; entries: CheckpointIndex },
  senderUuid: string,
): Promise<void> {
  const { uuid: container_uuid, checkpoint_series: series, creator_uuid, origin, node_rank } = container;
  if (!series || !origin) throw invalid(`container ${container_uuid} has no checkpoint_path`);
  const ofRound = tx.sql
    .selectFrom('checkpoints')
    .where('container_uuid', '=', container_uuid)
    .where('round', '=', round);
  if (await ofRound.select('round').executeTakeFirst()) return;

  await saveContent(tx, content, senderUuid);
  const { portable_data_hash } = content;
  // Unchanged files keep their blocks from round to round. After this refusal the runner sends every file again.
  if (await isDamaged(tx, portable_data_hash)) throw invalid(BLOCKS_GONE);
  const saved_at = tx.now();
  const { uuid: collection_uuid } = await addCollection(tx, { uuid: creator_uuid }, portable_data_hash, {
    name: `Checkpoint of request ${origin.request_uuid} at ${saved_at.slice(0, 23)}Z`,
    properties: { type: 'checkpoint', container_request: origin.request_uuid },
  });
  const place = { series, attempt: await attemptInSeries(tx, container), round, rank: node_rank ?? 0 };
  await tx.sql
    .insertInto('checkpoints')
    .values({ ...place, collection_uuid, container_uuid, portable_data_hash, saved_at, entries })
    .execute();
  await pruneSeries(tx, container);
  await tellRequests(tx, container_uuid, 'quietly');
}

/** Counted over the series, and not over one request's attempts, since several requests may take turns to extend it. */
async function attemptInSeries(db: Reader, { checkpoint_series, node_rank, created_at }: ContainerRow) {
  const { total } = await db.sql
    .selectFrom('containers')
    .select((eb) => eb.fn.countAll().as('total'))
    .where('checkpoint_series', '=', checkpoint_series)
    .where('node_rank', node_rank === null ? 'is' : '=', node_rank)
    .where('created_at', '<=', created_at)
    .executeTakeFirstOrThrow();
  return Number(total);
}

/** The files that the container begins with. Undefined if the checkpoint has been deleted since it was queued. */
export async function checkpointToRestore(db: Reader, { resumed_from }: ContainerRow) {
  const row =
    resumed_from &&
    (await db.sql
      .selectFrom('checkpoints')
      .select(['portable_data_hash', 'entries'])
      .where('collection_uuid', '=', resumed_from.collection_uuid)
      .executeTakeFirst());
  return row ? { content: await getContent(db, row.portable_data_hash), entries: row.entries } : undefined;
}

export function firstCheckpointAt(
  { checkpoint_path, scheduling_parameters }: ContainerRow,
  start: string,
): string | null {
  return checkpoint_path && addSeconds(start, scheduling_parameters.checkpoint_every ?? DEFAULT_CHECKPOINT_SECONDS);
}

/** Sets the time of the next round. The nodes of a job begin a round together, once all have ended the one before. */
export async function endRound(tx: Writer, uuid: string, round: number): Promise<void> {
  const container = await loadContainer(tx, uuid);
  if (container.state !== 'Running' || container.checkpoint_round >= round) return;
  const ended = await updateContainer(tx, container, { checkpoint_round: round, checkpoint_due_at: null });
  const nodes = ended.gang ? await unfinishedNodes(tx, ended.gang) : [ended];
  if (nodes.some((node) => node.checkpoint_round < round)) return;
  // Counted from when the round was due, so that the time a saving takes does not add to what a fault can cost.
  const now = tx.now();
  const dueAt = String(firstCheckpointAt(container, container.checkpoint_due_at ?? now));
  // After a round that overran, the job first gets a whole interval to itself.
  const checkpoint_due_at = dueAt > now ? dueAt : firstCheckpointAt(container, now);
  for (const node of nodes) {
    await updateContainer(tx, node, { checkpoint_due_at });
    if (node.uuid !== uuid) await wakeContainer(tx, node.uuid);
  }
}
