import type { NewRequest } from '../../model/requests/request.js';
import type { Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import type { FoundImage } from '../collections/images.js';
import { gitMountsOf } from '../collections/repositories.js';
import { satisfyWith } from './find-container.js';
import { needsContainer, reconcileRequest } from './reconcile.js';
import { mountsPart } from './resolve.js';

// The first step of a request's workflow, taken without waiting for that. The workflow then finds the step done.

/** A git mount has to be fetched, and a part of an output needs its manifest parsed outside the write lock. */
export function maySatisfyInline({ state, mounts = {} }: Pick<NewRequest, 'state' | 'mounts'>): boolean {
  const mountsPartOfOutput = Object.values(mounts).some((mount) => mount.kind === 'output' && mountsPart(mount));
  return state === 'Committed' && gitMountsOf(mounts).length === 0 && !mountsPartOfOutput;
}

export async function satisfyInline(
  tx: Writer,
  stored: RequestRow,
  found: FoundImage | undefined,
): Promise<RequestRow> {
  // A request that has changed since it was stored has been advanced by its workflow, or by its owner.
  if (!found || !('image' in found) || stored.modified_at !== stored.created_at) return stored;
  const row = await reconcileRequest(tx, stored);
  return needsContainer(tx, row) ? satisfyWith(tx, row, found) : row;
}
