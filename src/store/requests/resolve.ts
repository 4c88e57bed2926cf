import { EMPTY_COLLECTION, parseManifest } from '../../model/manifest.js';
import { type CollectionMount, isWritable, type Mount, type Mounts, mountField } from '../../model/mounts.js';
import { invalid, Refusal } from '../../model/refusal.js';
import { entryType, type Tree } from '../../model/tree.js';
import { shown } from '../../model/validation.js';
import { readableHash } from '../collections.js';
import type { Reader } from '../database.js';
import { getContent } from '../manifests.js';
import type { Actor } from '../users.js';

/**
 * Turns every name in the mounts into content, on the owner's permissions, and drops what is at its default.
 * Two requests that mean the same then have the same mounts.
 */
export async function resolveMounts(db: Reader, owner: Actor, mounts: Mounts): Promise<Mounts> {
  const hashOf = memoized((id) => readableHash(db, owner, id));
  const treeOf = memoized(async (hash) => parseManifest((await getContent(db, hash)).manifest_text));
  const resolved: Mounts = {};
  for (const [target, mount] of Object.entries(mounts)) {
    try {
      const content = mount.kind === 'collection' ? await resolveCollection(target, mount, hashOf, treeOf) : mount;
      resolved[target] = withExclusion(content, mount.exclude_from_output);
    } catch (error) {
      throw error instanceof Refusal ? invalid(`${mountField(target)}: ${error.message}`) : error;
    }
  }
  return resolved;
}

async function resolveCollection(
  target: string,
  mount: CollectionMount,
  hashOf: (id: string) => Promise<string>,
  treeOf: (hash: string) => Promise<Tree>,
): Promise<CollectionMount> {
  const hash = await hashOf(mount.portable_data_hash ?? mount.uuid ?? EMPTY_COLLECTION);
  const { path = '/' } = mount;
  if (path !== '/') {
    const type = entryType(await treeOf(hash), path);
    if (!type) throw invalid(`collection ${hash} has no ${shown(path)}`);
    if (target === 'stdin' && type !== 'file') throw invalid(`${shown(path)} is a folder, and stdin needs a file`);
  }
  return {
    kind: 'collection',
    portable_data_hash: hash,
    ...(path !== '/' && { path }),
    ...(isWritable(mount) && { writable: true }),
  };
}

function withExclusion({ exclude_from_output: _, ...mount }: Mount, excluded: boolean | undefined): Mount {
  return excluded ? { ...mount, exclude_from_output: true } : mount;
}

function memoized<T>(compute: (key: string) => Promise<T>): (key: string) => Promise<T> {
  const results = new Map<string, Promise<T>>();
  return (key) => {
    const result = results.get(key) ?? compute(key);
    results.set(key, result);
    return result;
  };
}
