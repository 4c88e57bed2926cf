import { chmod, lchown, lutimes, readdir, rm, symlink } from 'node:fs/promises';
import type { CheckpointIndex } from '../../model/collections/checkpoint-index.js';
import type { Tree } from '../../model/collections/tree.js';
import { parentOf } from '../../model/paths.js';
import type { CheckpointFolder, FolderEntry } from './folder.js';

const isRoot = () => process.getuid?.() === 0;

/** Owners are recorded only by root. Another runner may have a rootless Docker, whose user ids mean nothing elsewhere. */
export function indexOf(entries: readonly FolderEntry[]): CheckpointIndex {
  return entries.map(({ path, info, link }) => ({
    path,
    mode: Number(info.mode) & 0o7777,
    mtime_ms: Number(info.mtimeNs / 1000n) / 1000,
    ...(isRoot() && { owner: { uid: Number(info.uid), gid: Number(info.gid) } }),
    ...(link !== undefined && { link }),
  }));
}

/** Makes a freshly staged folder hold exactly the checkpoint, apart from the mounts that lie in the folder. */
export async function restoreFolder(
  folder: CheckpointFolder,
  { tree, entries }: { tree: Tree; entries: CheckpointIndex },
  download: (tree: Tree, into: string) => Promise<void>,
): Promise<void> {
  const isFree = (path: string) => !folder.isMounted(path) && !folder.holdsMount(path);
  const files = new Map([...tree.files].filter(([path]) => isFree(path)));
  const directories = new Set([...tree.directories].filter((path) => !folder.isMounted(path)));
  await empty(folder, '');
  await download({ files, directories }, folder.root);
  await chmod(folder.root, 0o777);

  // Links are made after the files, and only in real folders, so that nothing is written through a link.
  const isInFolder = (path: string) => parentOf(path) === '' || directories.has(parentOf(path));
  const restored = entries.filter(({ path, link }) =>
    link === undefined ? files.has(path) || directories.has(path) : isFree(path) && isInFolder(path),
  );
  for (const { path, link } of restored) if (link !== undefined) await symlink(link, folder.locate(path));
  // Deepest first, since a folder's mode may shut the runner out.
  for (const entry of restored.toReversed()) await setAttributes(folder.locate(entry.path), entry);
}

async function empty(folder: CheckpointFolder, directory: string): Promise<void> {
  for (const name of await readdir(folder.locate(directory))) {
    const path = directory ? `${directory}/${name}` : name;
    if (folder.isMounted(path)) continue;
    await (folder.holdsMount(path) ? empty(folder, path) : rm(folder.locate(path), { recursive: true }));
  }
}

async function setAttributes(location: string, { mode, mtime_ms, owner, link }: CheckpointIndex[number]) {
  // The half microsecond keeps rounding from moving the time back at each restore.
  const seconds = (Math.max(mtime_ms, 0) + 0.0005) / 1000;
  await lutimes(location, seconds, seconds);
  const isOwned = owner && isRoot();
  if (isOwned) await lchown(location, owner.uid, owner.gid);
  // Where the job's user cannot be made the owner, everybody gets the owner's rights.
  if (link === undefined) await chmod(location, isOwned ? mode & 0o3777 : ((mode >> 6) & 0o7) * 0o111);
}
