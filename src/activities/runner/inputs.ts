import { rename, rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { InvalidInputError, NotFoundError } from '../../client/errors.js';
import type { Progress } from '../../client/sdk/options.js';
import type { SyncOptions } from '../../host/docker/images.js';
import type { CachedMount } from '../../host/files/layout.js';
import { naming } from '../../host/files/staging.js';
import { unpackGitObject } from '../../host/git/unpack.js';
import { entryType, subtree, type Tree, treeSize, withoutCopies } from '../../model/collections/tree.js';
import type { ImageSource } from '../../model/images/image.js';
import { baseName } from '../../model/paths.js';
import { JobFailure } from '../../model/requests/failure.js';
import { formatSize } from '../../model/units.js';
import type { LeasedContainer, RunnerHost } from './host.js';

/** The disk space charged for each file or folder, however small. */
const ENTRY_OVERHEAD = 4096;

/** Returns a function that downloads one of the job's inputs into the cache. The input must be pinned first. */
export function inputFetcher(host: RunnerHost, { lease }: LeasedContainer, onProgress?: (progress: Progress) => void) {
  const trees = new Map<string, Promise<Tree>>();

  async function fill(mount: CachedMount, path: string, signal: AbortSignal): Promise<number> {
    if (mount.kind === 'git_tree') return unpackGitObject(mount, host.api.gitObject(lease, mount, signal), path);
    const { portable_data_hash: hash = '', path: inner = '/', attributes_hash, exact_modes: exactModes } = mount;
    const version = `${hash} ${attributes_hash}`;
    const reading = trees.get(version) ?? host.api.input(lease, hash, attributes_hash ?? undefined, signal);
    trees.set(version, reading);
    const whole = await reading;
    const tree = withoutCopies(subtree(whole, inner));
    if (entryType(whole, inner) === 'file') {
      await host.api.download(tree, `${path}.folder`, { signal, onProgress, exactModes });
      await rename(join(`${path}.folder`, baseName(inner)), path);
      await rmdir(`${path}.folder`);
    } else {
      await host.api.download(tree, path, { signal, onProgress, exactModes });
    }
    return treeSize(tree) + (tree.files.size + tree.directories.size + (tree.links?.size ?? 0) + 1) * ENTRY_OVERHEAD;
  }

  return (target: string, mount: CachedMount, signal: AbortSignal) =>
    naming(target, () => host.cache.ensure(mount, (path, shared) => fill(mount, path, shared), signal)).catch(
      (error) => {
        const isLost = error instanceof NotFoundError || error instanceof InvalidInputError;
        throw isLost ? new JobFailure('mount', `cannot mount ${target}: ${error.message}`) : error;
      },
    );
}

/** Makes sure that Docker has the job's image. */
export async function syncImageOf(host: RunnerHost, job: LeasedContainer, options: SyncOptions): Promise<void> {
  const pin = `${job.lease.uuid}.image`;
  async function archive(source: ImageSource & { kind: 'collection' }, signal: AbortSignal): Promise<string> {
    await host.cache.pin(pin, [source]);
    const onProgress = ({ doneBytes, totalBytes }: Progress) =>
      options.onProgress(`${formatSize(doneBytes)} of ${formatSize(totalBytes)}`);
    await inputFetcher(host, job, onProgress)('the image', source, signal);
    return host.cache.pathOf(source);
  }
  try {
    await host.images.syncExact(job.image, archive, options);
  } finally {
    await host.cache.unpin(pin);
  }
}
