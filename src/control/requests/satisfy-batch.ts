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

/** After this many in a row have only joined the queue, the rest are in no hurry, and other users' jobs need the CPU. */
const MAX_QUEUED_IN_A_ROW = 100;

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
  const enough = new AbortController();
  const over = AbortSignal.any([signal, enough.signal]);
  let queuedInARow = 0;
  for (const alike of byImage.values()) {
    await yieldToOthers();
    if (over.aborted) return;
    const { owner_uuid, container_image, resolved_image: image } = alike[0] as RequestRow;
    const owner = await getUser(db, owner_uuid);
    const found = image ? { image } : await findImage(store, owner, container_image).catch(() => undefined);
    if (!found || !('image' in found)) continue;
    const satisfy = async (tx: Writer, { uuid }: RequestRow) => {
      // That a runner has the image needs recording only once.
      const known = uuid === alike[0]?.uuid ? found : { image: found.image };
      queuedInARow = (await satisfyOne(tx, uuid, known)) ? queuedInARow + 1 : 0;
      if (queuedInARow >= MAX_QUEUED_IN_A_ROW) enough.abort();
    };
    await db.writeInSlices(alike, satisfy, over);
  }
}

/** The nodes of a job are queued together, and the manifest of a mounted part may need parsing again by now. */
const isSimple = (row: RequestRow) =>
  maySatisfyInline(row) && row.node_count === null && !Object.values(row.mounts).some(mountsPart);

/** True if the request has to wait behind others. */
async function satisfyOne(tx: Writer, uuid: string, found: FoundImage): Promise<boolean> {
  const stored = await loadRequest(tx, uuid);
  const { attached, priority, container_uuid } = await satisfyInline(tx, stored, found);
  if (!attached || !container_uuid) return false;
  const { state, waiting_reason } = await loadContainer(tx, container_uuid);
  // The first containers get their runners or their waiting reasons now, so that the rest can queue behind them.
  if (!stored.attached && priority && state === 'Queued' && waiting_reason === null) await dispatch(tx);
  return !priority || waiting_reason !== null;
}
