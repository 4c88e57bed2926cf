import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import { isUuid } from '../../model/ids.js';
import { type Image, processOf } from '../../model/images/image.js';
import { invalid, Refusal } from '../../model/refusal.js';
import { withCheckpointMount } from '../../model/requests/checkpoints.js';
import {
  type CollectionMount,
  isWritable,
  type Mount,
  type Mounts,
  mountField,
  type ResolvedMount,
  type ResolvedMounts,
} from '../../model/requests/mounts.js';
import type { Computation } from '../../model/requests/reuse.js';
import { shown } from '../../model/validation.js';
import type { Reader } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { entryAt, linksHashOf } from '../../store/trees.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { attributesHashOf, readableHash } from '../collections/collections.js';
import { allowedUrl } from '../collections/repositories.js';
import { type Actor, getUser } from '../users/users.js';
import { hostMountResolver, unixAccountFor } from './host-folders.js';
import { getRequest } from './rows.js';

/** The most combinations of git trees, from ranges of commits, that are looked up in the reuse index. */
const MAX_COMPUTATIONS = 200;

/**
 * Checks at submission that the request's inputs exist, and that its owner may read them. `unstored` has the requests of
 * its batch.
 */
export async function checkInputs(
  db: Reader,
  owner: Actor,
  mounts: Mounts,
  unstored?: ReadonlyMap<string, RequestRow>,
): Promise<void> {
  const producer = (uuid: string) => {
    const row = unstored?.get(uuid);
    return row && (owner.is_admin || row.owner_uuid === owner.uuid) ? row : getRequest(db, owner, uuid);
  };
  const resolveCollection = collectionResolver(db, owner, 'hidden');
  await mapMounts(mounts, async (target, mount) => {
    if (mount.kind === 'collection') await resolveCollection(target, mount);
    if (mount.kind === 'git_tree') await allowedUrl(db, mount);
    if (mount.kind === 'host') await hostMountResolver(db, await getUser(db, owner.uuid))(mount);
    if (mount.kind === 'output' && (await producer(mount.request)).output_path === null) {
      throw invalid(`request ${mount.request} has no output_path`);
    }
  });
}

/** Whether resolving the mount takes the parsing of a manifest. */
export const mountsPart = (mount: Mount) =>
  (mount.kind === 'collection' || mount.kind === 'output') && (mount.path ?? '/') !== '/';

/**
 * Looks into the collections of which a part is mounted, so that the transaction that follows finds the answers ready.
 * A fault is left for that transaction to report.
 */
export async function lookAtParts(db: Reader, ownerUuid: string, mounts: Mounts): Promise<void> {
  const parts = Object.entries(mounts).filter(([, mount]) => mountsPart(mount));
  if (parts.length === 0) return;
  const owner = await getUser(db, ownerUuid);
  const resolveCollection = collectionResolver(db, owner, 'any');
  await mapMounts(Object.fromEntries(parts), async (target, mount) => {
    if (mount.kind === 'collection') await resolveCollection(target, mount);
    if (mount.kind !== 'output' || !isUuid(mount.request, 'request')) return;
    const { output_uuid: uuid } = await getRequest(db, owner, mount.request);
    if (uuid) await resolveCollection(target, { kind: 'collection', uuid, path: mount.path });
  }).catch((error) => (error instanceof Refusal ? undefined : Promise.reject(error)));
}

/**
 * Every computation that would satisfy the request. There is more than one only for a range of commits, and a new
 * container gets the first. Names are resolved to content hashes and defaults are dropped, so equivalent requests give
 * equal computations.
 */
export async function computationsOf(
  db: Reader,
  row: RequestRow,
  image: Image,
): Promise<[Computation, ...Computation[]]> {
  const owner = await getUser(db, row.owner_uuid);
  // An input that has gone to the trash since the request was accepted is still kept for it.
  const resolveCollection = collectionResolver(db, owner, 'any');
  const resolveHost = hostMountResolver(db, owner);
  const choices = await mapMounts(
    withCheckpointMount(row.mounts, row.checkpoint_path),
    async (target, { exclude_from_output, ...mount }): Promise<ResolvedMount[]> => {
      const exclusion = exclude_from_output && { exclude_from_output };
      if (mount.kind === 'git_tree')
        return (row.resolved_git?.[target]?.objects ?? []).map((object) => ({
          kind: 'git_tree',
          ...object,
          ...exclusion,
        }));
      if (mount.kind === 'collection') return [{ ...(await resolveCollection(target, mount)), ...exclusion }];
      if (mount.kind === 'host') return [{ ...(await resolveHost(mount)), ...exclusion }];
      if (mount.kind === 'tmp') return [{ ...plainTmp(mount), ...exclusion }];
      if (mount.kind !== 'output') return [{ ...mount, ...exclusion }];
      const { output_uuid } = await getRequest(db, owner, mount.request);
      if (!output_uuid) throw invalid(`request ${mount.request} left no output`);
      const { path, writable, exact_modes } = mount;
      const collection = { kind: 'collection', uuid: output_uuid, path, writable, exact_modes } as const;
      return [{ ...(await resolveCollection(target, collection)), ...exclusion }];
    },
  );

  let variants: ResolvedMounts[] = [
    Object.fromEntries(choices.map(([target, [newest]]) => [target, newest as ResolvedMount])),
  ];
  for (const [target, options] of choices.filter(([, options]) => options.length > 1)) {
    variants = variants
      .flatMap((mounts) => options.map((option) => ({ ...mounts, [target]: option })))
      .slice(0, MAX_COMPUTATIONS);
  }
  const { cwd, environment, output_path, output_glob, secrets_digest } = row;
  const shared = {
    container_image: image.id,
    ...processOf(row, image),
    cwd,
    environment,
    output_path,
    output_glob,
    secrets_digest,
    account: await unixAccountFor(db, row),
  };
  return variants.map((mounts) => ({ ...shared, mounts })) as [Computation, ...Computation[]];
}

function plainTmp({ capacity, device_type }: Extract<Mount, { kind: 'tmp' }>): ResolvedMount {
  return {
    kind: 'tmp',
    ...(capacity && { capacity }),
    ...(device_type && device_type !== 'network' && { device_type }),
  };
}

async function mapMounts<T>(mounts: Mounts, map: (target: string, mount: Mount) => Promise<T>): Promise<[string, T][]> {
  const results: [string, T][] = [];
  const slice = new TimeSlice();
  for (const [target, mount] of Object.entries(mounts)) {
    await slice.yieldIfOver();
    try {
      results.push([target, await map(target, mount)]);
    } catch (error) {
      throw error instanceof Refusal ? invalid(`${mountField(target)}: ${error.message}`) : error;
    }
  }
  return results;
}

function collectionResolver(db: Reader, owner: Actor, trash: 'hidden' | 'any') {
  const hashOf = memoized((id) => readableHash(db, owner, id, trash));
  const attributesNamedBy = memoized((id) => attributesHashOf(db, owner, id, trash));
  const linksHashBy = memoized((key) => {
    const [hash = '', attributesHash] = key.split(' ');
    return linksHashOf(db, hash, attributesHash || null);
  });
  return async (target: string, mount: CollectionMount): Promise<CollectionMount> => {
    const id = mount.portable_data_hash ?? mount.uuid ?? EMPTY_COLLECTION;
    const hash = await hashOf(id);
    const { path = '/', exact_modes, attributes_hash: all = await attributesNamedBy(id) } = mount;
    const linksHash = await linksHashBy(`${hash} ${all ?? ''}`);
    const entry = path === '/' ? undefined : await entryAt(db, hash, all, path);
    if (entry) {
      const { type } = entry;
      if (!type) throw invalid(`collection ${hash} has no ${shown(path)}`);
      if (target === 'stdin' && type !== 'file') throw invalid(`${shown(path)} is a folder, and stdin needs a file`);
    }
    // The mount is in the reuse key, so it names only the attributes that the job can see.
    const hasLinks = linksHash && (entry?.hasLinks ?? true);
    const attributes_hash = exact_modes ? all : hasLinks ? linksHash : null;
    return {
      kind: 'collection',
      portable_data_hash: hash,
      ...(attributes_hash && { attributes_hash }),
      ...(exact_modes && { exact_modes }),
      ...(path !== '/' && { path }),
      ...(isWritable(mount) && { writable: true }),
    };
  };
}

function memoized<T>(compute: (key: string) => Promise<T>): (key: string) => Promise<T> {
  const results = new Map<string, Promise<T>>();
  return (key) => {
    const result = results.get(key) ?? compute(key);
    results.set(key, result);
    return result;
  };
}
