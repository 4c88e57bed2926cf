import { setTimeout as sleep } from 'node:timers/promises';
import type { NewRequest } from '../../model/requests/request.js';
import type { Writer } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import type { FoundImage } from '../collections/images.js';
import { findImage } from '../collections/images.js';
import type { Actor } from '../users/users.js';
import { ownerFor } from '../users/users.js';
import type { Admission } from './admit.js';
import { admitRequest, checkNewRequest, findByKey } from './admit.js';
import { prepareRequest } from './prepare.js';
import { maySatisfyInline, satisfyInline } from './satisfy-inline.js';

export interface Submission extends Pick<Admission, 'idempotencyKey' | 'workflowId' | 'satisfy'> {
  /** Checks the request, and stores nothing. */
  dryRun?: boolean;
}

const QUICK_LOOKUP_MS = 50;
const MANY_NAMES = 20;

/** Checks and stores one request, and starts its workflow. Every front end submits through this function. */
export async function submitRequest(
  store: Store,
  actor: Actor,
  input: NewRequest,
  { dryRun, ...how }: Submission = {},
): Promise<RequestRow> {
  const { db } = store;
  const owner = await ownerFor(db, actor, input.owner_uuid);
  const admission = { ...(await prepareRequest(store, owner, input)), ...how };
  const checksFirst = namesMany(input) && !(how.idempotencyKey && (await findByKey(db, owner, how.idempotencyKey)));
  const checked = checksFirst ? await checkNewRequest(db, actor, input, admission) : undefined;
  const admit = (tx: Writer) => admitRequest(tx, actor, input, admission, checked);
  if (dryRun) return db.rehearse(admit);
  // A workflow that submits its own request looks for the container as its next step.
  const found = how.workflowId ? undefined : await quickImageLookup(store, owner, input);
  return db.write(async (tx) => satisfyInline(tx, await admit(tx), found));
}

/** Such a request takes many queries to check, which are made before the write lock is taken. */
const namesMany = ({ after = [], mounts = {} }: NewRequest) => after.length + Object.keys(mounts).length > MANY_NAMES;

/** A lookup that is slow or fails is left to the request's workflow. */
async function quickImageLookup(store: Store, owner: Actor, request: NewRequest): Promise<FoundImage | undefined> {
  if (!maySatisfyInline(request)) return undefined;
  return Promise.race([
    findImage(store, owner, request.container_image).catch(() => undefined),
    sleep(QUICK_LOOKUP_MS, undefined),
  ]);
}
