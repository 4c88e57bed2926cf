import { chmod, lstat, mkdir, readdir, readlink, symlink, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { hasCode } from '../../model/refusal.js';
import type { MountPlacement } from './layout.js';

/**
 * Makes sure that no staged link lies on the way to a path at which Berth puts something: a nested mount, a stream's
 * file or a checkpoint. Docker would follow the link, and the runner would look for the files in the wrong place.
 * `above` is the mount that holds the path. Call this only before the job starts.
 */
export async function clearLinksTo(containerPath: string, above: MountPlacement | undefined): Promise<void> {
  if (above?.mount.kind !== 'collection' || above.how === 'shared') return;
  let path = above.source;
  for (const name of containerPath.slice(above.target.length).split('/').filter(Boolean)) {
    path = join(path, name);
    if ((await lstat(path).catch(ignoreNoFolder))?.isSymbolicLink()) await replaceLink(path);
  }
}

/** A link to a folder becomes a real folder, with a link to each entry. Any other link is removed. */
async function replaceLink(path: string): Promise<void> {
  const [target, names] = [await readlink(path), await readdir(path).catch(ignoreNoFolder)];
  await unlink(path);
  if (!names) return;
  await mkdir(path);
  await chmod(path, 0o777);
  for (const name of names) await symlink(join('..', target, name), join(path, name));
}

function ignoreNoFolder(error: unknown): undefined {
  if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP')) throw error;
}
