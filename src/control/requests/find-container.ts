import { LOCAL_ONLY } from '../../model/images/image.js';
import { exceedsDatabase, messageOf, Refusal } from '../../model/refusal.js';
import type { Fetched, RequestProgress, RequestStep } from '../../model/replay-contract.js';
import type { Failure } from '../../model/requests/failure.js';
import { canonicalJson } from '../../model/requests/reuse.js';
import type { Waiting } from '../../model/requests/waiting.js';
import { waitingFields, waitingFor } from '../../model/requests/waiting.js';
import { couldHold } from '../../model/scheduling/fit.js';
import { FEATURES } from '../../model/scheduling/needs.js';
import type { Writer } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import type { FoundImage } from '../collections/images.js';
import { findImage } from '../collections/images.js';
import { gitMountsOf, resolveGit } from '../collections/repositories.js';
import { noteContents } from '../runners/contents.js';
import { type KnownRunner, knownRunners } from '../runners/records.js';
import { getUser } from '../users/users.js';
import { imageOfBatch } from './batch-image.js';
import { needsOfRequest } from './check.js';
import { mayBePrivate } from './fetched-image.js';
import { requestProgress, reviewRequest, waitStep } from './progress.js';
import { needsContainer, reconcileRequest } from './reconcile.js';
import { lookAtParts } from './resolve.js';
import { finalize } from './results.js';
import { loadRequest, updateRequest } from './rows.js';
import { satisfyRequest } from './satisfy.js';

/**
 * Resolves the request's image and assigns a container if that is possible now, and returns the workflow's next step.
 * `fetched` is the result of the fetch, if an earlier call asked for one. An error that the request itself
 * causes would come again at every retry, so it ends the request.
 */
export async function findContainer(store: Store, uuid: string, fetched?: Fetched): Promise<RequestProgress> {
  try {
    return await takeNextStep(store, uuid, fetched);
  } catch (error) {
    if (!(error instanceof Refusal || exceedsDatabase(error))) throw error;
    const failure: Failure = {
      kind: 'invalid',
      message: `no container can be found or made for it: ${messageOf(error)}`,
    };
    return store.db.write(async (tx) => {
      const row = await loadRequest(tx, uuid);
      return requestProgress(tx, row.state === 'Final' ? row : await finalize(tx, row, 'failed', failure));
    });
  }
}

async function takeNextStep(store: Store, uuid: string, fetched: Fetched | undefined): Promise<RequestProgress> {
  const { db } = store;
  const before = await loadRequest(db, uuid);
  if (before.state === 'Final') return requestProgress(db, before);
  if (!needsContainer(db, before)) return reviewRequest(db, uuid);
  const found = await imageFor(store, before, fetched);
  await lookAtParts(db, before.owner_uuid, before.mounts);
  return db.writeInGroup(async (tx) => {
    const row = await reconcileRequest(tx, await loadRequest(tx, uuid));
    if (!needsContainer(tx, row) || row.container_image !== before.container_image) return requestProgress(tx, row);
    const search = row.image_search?.name === row.container_image ? row.image_search : undefined;
    if ('failure' in found) {
      if (found !== fetched || found.failure.kind !== 'image')
        return requestProgress(tx, await finalize(tx, row, 'failed', found.failure));
      const next = search ? { ...search, runners: search.runners.slice(1) } : await newSearch(tx, row, found.failure);
      return searchForImage(tx, row, next);
    }
    if ('obstacle' in found) return search ? searchForImage(tx, row, search) : askForImage(tx, row, found.obstacle);
    return useImage(tx, search ? await updateRequest(tx, row, { image_search: null }) : row, found);
  });
}

async function useImage(tx: Writer, row: RequestRow, found: ResolvedImage): Promise<RequestProgress> {
  if (row.resolved_git || gitMountsOf(row.mounts).length === 0)
    return requestProgress(tx, await satisfyWith(tx, row, found));
  if (found.runner) await noteContents(tx, found.runner, [found.image.id]);
  const resolved = await updateRequest(tx, row, { resolved_image: found.image });
  return waitFor(tx, resolved, waitingFor('repositories'), { next: 'fetch repositories', until: null });
}

/** Assigns the container, and ends the request at once if that already has its result. */
export async function satisfyWith(tx: Writer, row: RequestRow, { image, runner }: ResolvedImage): Promise<RequestRow> {
  if (runner) await noteContents(tx, runner, [image.id]);
  return reconcileRequest(tx, await satisfyRequest(tx, row, image));
}

type ResolvedImage = Extract<FoundImage, { image: unknown }>;

async function imageFor(
  store: Store,
  row: RequestRow,
  fetched: Fetched | undefined,
): Promise<FoundImage | { failure: Failure }> {
  if (fetched && 'failure' in fetched) return fetched;
  if (row.resolved_image) return { image: row.resolved_image };
  // A draft may have been given another image during the fetch.
  const source = fetched && 'image' in fetched && fetched.image.source;
  if (source && source.kind === 'docker' && source.name === row.container_image) {
    if (!(await mayBePrivate(store.db, source.name, fetched.image, fetched.runner))) return fetched;
    return { failure: { kind: 'image', message: `there is no image ${source.name}` } };
  }
  const found = await findImage(store, await getUser(store.db, row.owner_uuid), row.container_image).catch((error) => {
    if (!(error instanceof Refusal)) throw error;
    return { failure: { kind: 'image' as const, message: error.message } };
  });
  const image = 'obstacle' in found && (await imageOfBatch(store.db, row));
  return image ? { image } : found;
}

/** The same runner every time, so that a tag resolves to the same image for jobs with the same needs. */
function firstToAsk(tx: Writer, row: RequestRow, runners: KnownRunner[]): KnownRunner | undefined {
  const candidates = runners.filter(({ presence }) => presence !== 'lost');
  const able = candidates.filter((runner) => couldHold(runner, needsOfRequest(tx, row)));
  return able.find(({ closed }) => !closed) ?? able[0] ?? candidates[0];
}

type ImageSearch = NonNullable<RequestRow['image_search']>;

async function newSearch(tx: Writer, row: RequestRow, failure: Failure): Promise<ImageSearch> {
  const runners = await knownRunners(tx);
  const asked = firstToAsk(tx, row, runners);
  const others = runners.filter((runner) => runner !== asked).map(({ name }) => name);
  return { name: row.container_image, failure, runners: others };
}

/** Asks the next runner whether its Docker has the image. When none is left, the request fails as the first pull did. */
async function searchForImage(tx: Writer, row: RequestRow, search: ImageSearch): Promise<RequestProgress> {
  const left = (await knownRunners(tx)).filter(
    ({ name, closed }) => search.runners.includes(name) && (!closed || closed === 'draining'),
  );
  const [runner] = left;
  if (!runner) return requestProgress(tx, await finalize(tx, row, 'failed', search.failure));
  const image_search = { ...search, runners: left.map(({ name }) => name) };
  const isNew = canonicalJson(image_search) !== canonicalJson(row.image_search);
  const searching = isNew ? await updateRequest(tx, row, { image_search }) : row;
  const image = runner.features.includes(FEATURES.imageLookup) ? LOCAL_ONLY + search.name : search.name;
  const step = { next: 'fetch image', image, runner: runner.name, until: null } as const;
  return waitFor(tx, searching, waitingFor('image', { name: search.name }), step);
}

async function askForImage(tx: Writer, row: RequestRow, obstacle: string | undefined): Promise<RequestProgress> {
  const runner = firstToAsk(tx, row, await knownRunners(tx));
  if (!runner)
    return waitFor(tx, row, waitingFor('runner'), { next: 'wait', phase: 'blocked', until: null, timer: 'Expiry' });

  const { container_image: image } = row;
  // A fetch that is under way keeps the progress that its runner has reported.
  const fetching = row.waiting_kind === 'image' ? undefined : waitingFor('image', { name: image });
  const step = { next: 'fetch image', image, runner: runner.name, until: null } as const;
  return waitFor(tx, row, obstacle ? waitingFor('docker', obstacle) : fetching, step);
}

/** Records the waiting reason, and returns the step with the request's expiry as its deadline. */
async function waitFor(
  tx: Writer,
  row: RequestRow,
  why: Waiting | undefined,
  step: Extract<RequestStep, { until: unknown }>,
): Promise<RequestProgress> {
  const waiting = !why || why.reason === row.waiting_reason ? row : await updateRequest(tx, row, waitingFields(why));
  return requestProgress(tx, waiting, { ...step, until: waitStep(tx, { ...waiting, retry_at: null }).until });
}

/** Fetches the request's git repositories, and records what its mounts resolve to. */
export async function fetchRepositories(store: Store, uuid: string, signal: AbortSignal): Promise<Fetched> {
  const { mounts } = await loadRequest(store.db, uuid);
  try {
    const resolved_git = await resolveGit(store, mounts, signal);
    await store.db.write(async (tx) => {
      const row = await loadRequest(tx, uuid);
      if (canonicalJson(row.mounts) === canonicalJson(mounts)) await updateRequest(tx, row, { resolved_git });
    });
    return { repositories: true };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { failure: { kind: 'mount', message: error.message } };
  }
}
