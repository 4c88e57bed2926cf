import type { Image } from '../../model/images/image.js';
import type { GitChoices } from '../../model/requests/git.js';
import type { RequestChanges } from '../../model/requests/request.js';
import type { Store } from '../../store/store.js';
import { findImage, namesCollection } from '../collections/images.js';
import { gitMountsOf, resolveGit } from '../collections/repositories.js';
import type { Actor } from '../users/users.js';
import { lookAtParts } from './resolve.js';

/** What was looked up before the transaction that stores a request. */
export interface Prepared {
  image?: Image | undefined;
  git?: Record<string, GitChoices> | undefined;
}

const GIT_TIMEOUT_MS = 3000;

/**
 * Does the slow look-ups whose failure should refuse a request outright. What takes too long here is left to the
 * request's workflow.
 */
export async function prepareRequest(store: Store, owner: Actor, request: RequestChanges): Promise<Prepared> {
  const { container_image: name = '', mounts = {}, container_uuid: chosen } = request;
  await lookAtParts(store.db, owner.uuid, mounts);
  if (request.state !== 'Committed' && !chosen) return {};
  const found = chosen || namesCollection(name) ? await findImage(store, owner, name) : undefined;
  const image = found && 'image' in found ? found.image : undefined;
  if (gitMountsOf(mounts).length === 0) return { image };
  // With a chosen container there is no timeout, since the container must be checked against the resolved git objects.
  const signal = chosen ? new AbortController().signal : AbortSignal.timeout(GIT_TIMEOUT_MS);
  return {
    image,
    git: await resolveGit(store, mounts, signal).catch((error) => (signal.aborted ? undefined : Promise.reject(error))),
  };
}
