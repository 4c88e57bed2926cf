import { rename, rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { NotFoundError } from '../../client/errors.js';
import { mapInParallel } from '../../client/parallel.js';
import { buildMounts, naming } from '../../host/files/staging.js';
import { JobFailure } from '../../model/failure.js';
import type { CollectionMount } from '../../model/mounts.js';
import { baseName } from '../../model/paths.js';
import { entryType, subtree, type Tree, treeSize } from '../../model/tree.js';
import type { Job, RunnerHost } from './host.js';

const MOUNTS_AT_ONCE = 4;
/** What a file or folder takes on disk however small it is. */
const ENTRY_OVERHEAD = 4096;

export async function stageMounts(host: RunnerHost, job: Job, signal: AbortSignal): Promise<void> {
  // A repeat of this step must not pull the files from under a job that has started.
  if (job.container.state !== 'Locked') return;
  const { mounts } = job.container;
  const collections = Object.entries(mounts).filter(
    (entry): entry is [string, CollectionMount] => entry[1].kind === 'collection',
  );
  await host.cache.pin(
    job.lease.uuid,
    collections.map(([, mount]) => mount),
  );

  const trees = new Map<string, Promise<Tree>>();
  const treeOf = (hash: string, shared: AbortSignal) => {
    if (!trees.has(hash)) trees.set(hash, host.api.input(job.lease, hash, shared));
    return trees.get(hash) as Promise<Tree>;
  };
  await mapInParallel(collections, MOUNTS_AT_ONCE, async ([target, mount]) => {
    const fill = async (path: string, shared: AbortSignal) =>
      download(host, await treeOf(String(mount.portable_data_hash), shared), mount.path ?? '/', path, shared);
    await naming(target, () => host.cache.ensure(mount, fill, signal)).catch((error) => {
      throw error instanceof NotFoundError
        ? new JobFailure('mount', `cannot mount ${target}: ${error.message}`)
        : error;
    });
  });
  await buildMounts(job.scratch, mounts, job.layout, (mount) => host.cache.pathOf(mount));
}

async function download(
  host: RunnerHost,
  whole: Tree,
  inner: string,
  path: string,
  signal: AbortSignal,
): Promise<number> {
  const tree = subtree(whole, inner);
  if (entryType(whole, inner) === 'file') {
    await host.api.download(tree, `${path}.folder`, signal);
    await rename(join(`${path}.folder`, baseName(inner)), path);
    await rmdir(`${path}.folder`);
  } else {
    await host.api.download(tree, path, signal);
  }
  return treeSize(tree) + (tree.files.size + tree.directories.size + 1) * ENTRY_OVERHEAD;
}
