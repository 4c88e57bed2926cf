import { withTag } from '../../model/images/image.js';
import { invalid } from '../../model/refusal.js';
import type { WorkspaceStep } from '../../model/requests/workspace.js';
import { addSeconds } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import { addCollection } from '../collections/collections.js';
import { nameImage } from '../collections/images.js';
import { dispatch } from '../containers/queue.js';
import { findRunner } from '../runners/records.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { holdEndOf } from '../sharing/unmanaged-rows.js';
import { getUser } from '../users/users.js';
import { dropHold, findHold } from './holds.js';
import { workspaceView } from './records.js';

const findWorkspace = (db: Reader, uuid: string) =>
  db.sql.selectFrom('workspaces').selectAll().where('uuid', '=', uuid).executeTakeFirst();

/**
 * Applies the policy's timers to a workspace, and returns its workflow's next step. `done.snapshotted` is the request
 * whose files have been snapshotted before removal.
 */
export async function reconcileWorkspace(
  tx: Writer,
  uuid: string,
  done: { snapshotted?: string; filesRemoved?: boolean },
): Promise<WorkspaceStep> {
  const row = await findWorkspace(tx, uuid);
  if (!row) return { next: 'end' };
  if (row.removed) {
    if (row.runner && !done.filesRemoved && (await findRunner(tx, row.runner)))
      return { next: 'remove files', runner: row.runner };
    await tx.sql.deleteFrom('workspaces').where('uuid', '=', uuid).execute();
    await dispatch(tx);
    return { next: 'end' };
  }

  const now = tx.now();
  const hold = await findHold(tx, uuid);
  const holdEnd = hold ? await holdEndOf(tx, hold) : null;
  if (holdEnd && holdEnd <= now) {
    await dropHold(tx, uuid);
    await dispatch(tx);
  }
  const { stopped_at } = await workspaceView(tx, row);
  const { user, limits, changesAt } = await effectiveLimitsOf(tx, row.owner_uuid);
  const keep = limits.container_hold_after_stop;
  const removeAt = stopped_at && keep !== null ? addSeconds(stopped_at, keep) : null;
  if (!removeAt || now < removeAt)
    return {
      next: 'wait',
      until: [holdEnd, removeAt, changesAt].filter((time) => time && time > now).sort()[0] ?? null,
    };

  const tag = `${row.name}:removed-${removeAt.slice(0, 19).replace(/\D/g, '')}`;
  if (row.resolved_image && done.snapshotted !== row.request_uuid)
    return { next: 'snapshot', tag, request: row.request_uuid };
  await tx.sql.updateTable('workspaces').set({ removed: true }).where('uuid', '=', uuid).execute();
  await dropHold(tx, uuid);
  tx.record({ type: 'workspace.removed', user, name: row.name, snapshot: row.resolved_image ? tag : null });
  return reconcileWorkspace(tx, uuid, {});
}

/** Where a workspace's files are: the runner, and the container unless the files are already saved in an image. */
export async function filesOf(db: Reader, uuid: string): Promise<{ runner: string; container: string | null }> {
  const row = await findWorkspace(db, uuid);
  if (!row?.runner) throw invalid('the workspace has never run, so it has no files');
  return { runner: row.runner, container: row.unsaved_uuid };
}

/** Turns the archive that the runner has exported into a named image of the workspace's owner. */
export async function nameSnapshot(tx: Writer, uuid: string, imageId: string, tag: string) {
  const row = await findWorkspace(tx, uuid);
  if (!row) throw invalid('the workspace has been removed');
  const archive = await tx.sql
    .selectFrom('exported_images')
    .innerJoin('images', 'images.portable_data_hash', 'exported_images.portable_data_hash')
    .select(['images.portable_data_hash', 'images.image_id'])
    .where('exported_images.image_id', '=', imageId)
    .executeTakeFirstOrThrow();
  const owner = await getUser(tx, row.owner_uuid);
  const collection = await addCollection(tx, owner, archive.portable_data_hash, {
    name: `Snapshot ${withTag(tag)} ${tx.now().slice(0, 19)}Z`,
  });
  return nameImage(tx, owner, collection, archive.image_id, tag);
}
