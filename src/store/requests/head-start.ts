import { setTimeout as sleep } from 'node:timers/promises';
import type { NewRequest } from '../../model/request.js';
import type { Writer } from '../database.js';
import { type FoundImage, findImage } from '../images.js';
import { gitMountsOf } from '../repositories.js';
import { noteContents } from '../runners/contents.js';
import type { Store } from '../store.js';
import type { RequestRow } from '../tables.js';
import type { Actor } from '../users.js';
import { needsContainer, reviewRequest } from './review.js';
import { satisfyRequest } from './satisfy.js';

// A new request's workflow would look for its container first. Where that takes no time, it is done with the request's
// own transaction, and the workflow finds it done.

const PATIENCE_MS = 50;

/** Whatever is slow or goes wrong here is left to the workflow. */
export async function glanceAtImage(store: Store, owner: Actor, request: NewRequest): Promise<FoundImage | undefined> {
  if (request.state !== 'Committed' || gitMountsOf(request.mounts ?? {}).length > 0) return undefined;
  return Promise.race([
    findImage(store, owner, request.container_image).catch(() => undefined),
    sleep(PATIENCE_MS, undefined),
  ]);
}

export async function giveHeadStart(
  tx: Writer,
  admitted: RequestRow,
  found: FoundImage | undefined,
): Promise<RequestRow> {
  // A repeated submit finds a request that its workflow already has in hand.
  if (!found || !('image' in found) || admitted.modified_at !== admitted.created_at) return admitted;
  const row = await reviewRequest(tx, admitted);
  if (!needsContainer(tx, row)) return row;
  if (found.runner) await noteContents(tx, found.runner, [found.image.id]);
  return reviewRequest(tx, await satisfyRequest(tx, row, found.image));
}
