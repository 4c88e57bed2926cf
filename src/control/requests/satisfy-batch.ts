import type { Writer } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import { yieldToOthers } from '../../streams/time-slices.js';
import { type FoundImage, findImage } from '../collections/images.js';
import { dispatch } from '../containers/queue.js';
import { loadContainer } from '../containers/rows.js';
import { getUser } from '../users/users.js';
import { mountsPart } from './resolve.js';
import { loadRequest } from './rows.js';
import { maySatisfyInline, satisfyInline } from './satisfy-inline.js';

/**
 * Satisfies the requests of a stored batch in short transactions, the most urgent first. Their workflows are started
 * only as fast as Temporal serves them, which would keep reused results waiting. They do whatever this leaves undone.
 */
export async function satisfyBatch(store: Store, rows: readonly RequestRow[], signal: AbortSignal): Promise<void> {
  const { db } = store;
  const byImage = new Map<string, RequestRow[]>();
  for (const row of rows.filter(isSimple).sort((one, other) => Number(other.priority) - Number(one.priority))) {
    const key = `${row.priority} ${row.owner_uuid} ${row.container_image}`;
    const alike = byImage.get(key) ?? [];
    byImage.set(key, alike);
    alike.push(row);
  }
  for (const alike of byImage.values()) {
    await yieldToOthers();
    if (signal.aborted) return;
    const { owner_uuid, container_image, resolved_image: image } = alike[0] as RequestRow;
    const owner = await getUser(db, owner_uuid);
    const found = image ? { image } : await findImage(store, owner, container_image).catch(() => undefined);
    if (found && 'image' in found) await db.writeInSlices(alike, (tx, { uuid }) => satisfyOne(tx, uuid, found), signal);
  }
}

/** The nodes of a job are queued together, and the manifest of a mounted part may need parsing again by now. */
const isSimple = (row: RequestRow) =>
  maySatisfyInline(row) && row.node_count === null && !Object.values(row.mounts).some(mountsPart);

async function satisfyOne(tx: Writer, uuid: string, found: FoundImage): Promise<void> {
  const stored = await loadRequest(tx, uuid);
  const { attached, priority, container_uuid } = await satisfyInline(tx, stored, found);
  if (stored.attached || !attached || !priority || !container_uuid) return;
  // The first containers get their runners or their waiting reasons now, so that the rest can queue behind them.
  const { state, waiting_reason } = await loadContainer(tx, container_uuid);
  if (state === 'Queued' && waiting_reason === null) await dispatch(tx);
}
