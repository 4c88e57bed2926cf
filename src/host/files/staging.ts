import { constants, type Dirent } from 'node:fs';
import {
  chmod,
  copyFile,
  link,
  lstat,
  lutimes,
  mkdir,
  readdir,
  readlink,
  rm,
  stat,
  symlink,
  writeFile,
} from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import { parentOf } from '../../model/paths.js';
import { hasCode, ignoreMissing } from '../../model/refusal.js';
import { JobFailure } from '../../model/requests/failure.js';
import { literalContent, type ResolvedMounts } from '../../model/requests/mounts.js';
import { LOG_STREAMS } from '../../model/runners/assignment.js';
import { type CachedMount, type Layout, type MountPlacement, pathIn } from './layout.js';
import type { Scratch } from './scratch.js';
import { clearLinksTo } from './staged-links.js';

/** The image may run as any user. The runner's own folder, further up, keeps the host's users out. */
const OPEN_TO_ALL = 0o777;
const CACHED_MODE = 0o755;
/** Fewer than Node's four threads for files, so that large copies leave some to other jobs. */
const COPIES_AT_ONCE = 3;

/** Whether a file of the container is executable only because Berth made it so, and the job has left its mode alone. */
export function isStagedMode(layout: Layout, path: string, mode: number): boolean {
  const bits = mode & 0o777;
  if (layout.streamFiles.includes(path)) return bits === OPEN_TO_ALL;
  const { mount, how } = layout.enclosing(path) ?? {};
  if (mount?.kind === 'collection' && !mount.exact_modes && mount.portable_data_hash !== EMPTY_COLLECTION)
    return bits === (how === 'shared' ? CACHED_MODE : OPEN_TO_ALL);
  return (mount?.kind === 'json' || mount?.kind === 'text') && bits === OPEN_TO_ALL;
}

/** Builds the job's mounts from nothing. Its collections must already be in the cache. */
export async function buildMounts(
  scratch: Scratch,
  mounts: ResolvedMounts,
  layout: Layout,
  cachedPath: (mount: CachedMount) => string,
): Promise<void> {
  await rm(scratch.mounts, { recursive: true, force: true });
  await mkdir(scratch.mounts, { recursive: true });
  await rm(scratch.inMemory, { recursive: true, force: true });
  // Not recursive, so that this fails if another user of the host has already created the folder.
  if (layout.binds.some(({ source }) => source.startsWith(scratch.inMemory)))
    await mkdir(scratch.inMemory, { mode: 0o700 });
  // Nothing is ever made or removed in a host folder, where only another host folder can be mounted.
  const staged = [...layout.placements.values()].filter(
    ({ target }) => layout.enclosing(parentOf(target))?.mount.kind !== 'host',
  );
  const placements = [...staged, ...(layout.stdin ? [layout.stdin] : [])];
  const aliases = placements.filter(({ how }) => how === 'alias');

  const now = new Date();
  for (const placement of staged) {
    await naming(placement.target, async () => {
      await clearLinksTo(placement.target, layout.enclosing(parentOf(placement.target)));
      await fill(placement, cachedPath, now);
    });
  }
  const { stdin } = layout;
  if (stdin) await naming(stdin.target, () => fill(stdin, cachedPath, now));
  for (const stream of LOG_STREAMS) {
    const mount = mounts[stream];
    const above = mount?.kind === 'file' && layout.enclosing(mount.path);
    if (!above) continue;
    await naming(stream, async () => {
      await clearLinksTo(mount.path, above);
      await makeFile(pathIn(above, mount.path), '');
      await link(pathIn(above, mount.path), layout.redirect(stream, mount.path));
    });
  }
  for (const { target, source, readOnly } of aliases) {
    await naming(target, async () => (readOnly ? void (await stat(source)) : ensure(source, 'file')));
  }
  for (const placement of staged) {
    if (placement.how !== 'inside') await naming(placement.target, () => makeMountPoint(placement, layout));
  }
}

async function fill(
  { mount, source, how }: MountPlacement,
  cachedPath: (mount: CachedMount) => string,
  now: Date,
): Promise<void> {
  if (how === 'shared' || how === 'tmpfs' || how === 'alias') return;
  // A nested mount hides whatever its parent mount has at that path.
  if (how === 'inside') await rm(source, { recursive: true, force: true });
  if (mount.kind === 'tmp' || mount.kind === 'keep') await makeFolder(source);
  else if (mount.kind === 'json' || mount.kind === 'text') await makeFile(source, literalContent(mount));
  else if (mount.kind === 'collection') {
    await makeFolder(dirname(source));
    await copyTree(cachedPath(mount), source, now);
  }
}

/** Creates the mount point. Docker would create it as root, and cannot create it at all in a read-only mount. */
async function makeMountPoint(bind: MountPlacement, layout: Layout): Promise<void> {
  const above = layout.enclosing(parentOf(bind.target));
  if (!above || above.how === 'alias') return;
  const point = pathIn(above, bind.target);
  // A path of the host's is checked only when the job starts, and the runner may not be allowed to see it.
  const isFolder = bind.how === 'tmpfs' || ((await stat(bind.source).catch(() => undefined))?.isDirectory() ?? true);
  if ((await stat(point).catch(ignoreMissing))?.isDirectory() === !isFolder) await rm(point, { recursive: true });
  await ensure(point, isFolder ? 'folder' : 'file');
}

async function ensure(path: string, type: 'file' | 'folder'): Promise<void> {
  if (await stat(path).catch(ignoreMissing)) return;
  await (type === 'file' ? makeFile(path, '') : makeFolder(path));
}

export async function makeFolder(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true });
  for (let made = path; first && made.length >= first.length; made = dirname(made)) await chmod(made, OPEN_TO_ALL);
}

async function makeFile(path: string, content: string): Promise<void> {
  await makeFolder(dirname(path));
  await writeFile(path, content);
  await chmod(path, OPEN_TO_ALL);
}

/** Copies links as links. Every entry gets one time, so that the order of copying means nothing to `make`. */
async function copyTree(from: string, to: string, now: Date): Promise<void> {
  const info = await lstat(from);
  if (info.isSymbolicLink()) {
    await symlink(await readlink(from), to);
  } else if (info.isDirectory()) {
    await mkdir(to);
    const entries = await readdir(from, { withFileTypes: true });
    const copy = ({ name }: Dirent) => copyTree(join(from, name), join(to, name), now);
    const files = entries.filter((entry) => !entry.isDirectory());
    while (files.length > 0) {
      // Every copy ends before an error is thrown, so that none writes into a folder that is being removed.
      const copies = await Promise.allSettled(files.splice(-COPIES_AT_ONCE).map(copy));
      for (const result of copies) if (result.status === 'rejected') throw result.reason;
    }
    for (const entry of entries) if (entry.isDirectory()) await copy(entry);
  } else {
    await copyFile(from, to, constants.COPYFILE_FICLONE);
  }
  if (!info.isSymbolicLink()) await chmod(to, info.mode & 0o100 ? OPEN_TO_ALL : OPEN_TO_ALL & ~0o111);
  await lutimes(to, now, now);
}

/** These faults come from the request, so they would be the same on any runner. */
const MISFITS = {
  ENOENT: 'what it points to does not exist',
  ENOTDIR: 'it lies under a file',
  EEXIST: 'it lies under a file',
  ELOOP: 'it lies under a link that leads in a circle',
  EISDIR: 'a folder is in its place',
  ENAMETOOLONG: 'a name in it is too long',
};

export async function naming(target: string, step: () => Promise<void>): Promise<void> {
  try {
    await step();
  } catch (error) {
    const misfit = Object.entries(MISFITS).find(([code]) => hasCode(error, code));
    throw misfit ? new JobFailure('mount', `cannot mount ${target}: ${misfit[1]}`) : error;
  }
}
