import { realpath, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { isWithin } from '../../model/paths.js';
import { hasCode } from '../../model/refusal.js';
import { JobFailure } from '../../model/requests/failure.js';
import { commonFolderOf, type HostRoot, isUnderRoot } from '../../model/runners/host-roots.js';
import { fixedPartOf } from './fixed-paths.js';
import type { Bind } from './layout.js';

/** A folder that a user could swap for a link, so that it has to be held in place while it is checked. */
export interface LoosePath {
  folder: string;
  /** Set if the job mounts only this file of the folder. */
  file?: string;
  root: string;
  /** A folder above the root, or the root itself, that nobody can swap. */
  anchor: string;
}

const OTHERS_MAY_ENTER = 0o001;

/** Returns a test for the folders in which a job may write, by their real paths. */
export async function openToJobs(roots: readonly HostRoot[], folders: readonly Bind[]) {
  const writable = [
    ...roots.filter(({ readOnly }) => !readOnly).map(({ path }) => path),
    ...folders.filter(({ readOnly }) => !readOnly).map(({ source }) => source),
  ];
  const real = await Promise.all(
    writable.map(async (root) => {
      const common = commonFolderOf(root);
      return join(await realpath(common).catch(() => common), root.slice(common.length));
    }),
  );
  return (folder: string) => real.some((root) => isUnderRoot(folder, root));
}

/**
 * Finds what a path under a root is just now. A string is a source that Docker can safely be given, and undefined means
 * that there is no such path.
 */
export async function locateHostPath(
  path: string,
  root: string,
  isOpenToJobs: (folder: string) => boolean,
): Promise<string | LoosePath | undefined> {
  try {
    const { fixed: anchor, rest } = await fixedPartOf(root, isOpenToJobs);
    const realRoot = join(anchor, ...rest);
    const spelled = join(realRoot, path.slice(root.length));
    // A runner that is not root may be kept out of a user's folder, which is then taken as it is spelled.
    const real = await realpath(spelled).catch((error) => (hasCode(error, 'EACCES') ? spelled : Promise.reject(error)));
    if (!isWithin(real, realRoot)) throw new JobFailure('mount', `cannot mount ${path}: a link leads out of ${root}`);
    const part = await fixedPartOf(real, isOpenToJobs);
    if (part.fixed === real && part.rest.length === 0 && (await anybodyMayReach(real, realRoot))) return real;
    const isFolder = (await stat(real).catch(() => undefined))?.isDirectory() ?? true;
    const place = isFolder ? { folder: real } : { folder: dirname(real), file: basename(real) };
    return { ...place, root: realRoot, anchor };
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
    if (hasCode(error, 'ELOOP', 'ENAMETOOLONG'))
      throw new JobFailure('mount', `cannot mount ${path}: it is too long, or a link in it leads in a circle`);
    throw error;
  }
}

/** Docker mounts as root, and so would pass through a folder that keeps the job's account out. */
async function anybodyMayReach(path: string, root: string): Promise<boolean> {
  if (path === root) return true;
  return Boolean((await stat(dirname(path))).mode & OTHERS_MAY_ENTER) && anybodyMayReach(dirname(path), root);
}
