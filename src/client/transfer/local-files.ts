import { lstat, mkdir, mkdtemp, readdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { SourceTree } from '../../model/collections/packing.js';
import { type Entry, scanTree } from '../../model/collections/scan.js';
import type { Tree } from '../../model/collections/tree.js';
import { hasCode, ignoreMissing, Refusal } from '../../model/refusal.js';
import { BerthError } from '../errors.js';

/** Lists a file or folder of the caller's own machine. */
export async function scanLocal(path: string): Promise<SourceTree> {
  try {
    return await scanTree(resolve(path), { look, list: (folder) => readdir(folder, { encoding: 'buffer' }) });
  } catch (error) {
    throw error instanceof Refusal ? new BerthError(error.message) : error;
  }
}

async function look(path: string): Promise<Entry> {
  const info = await stat(path).catch(async (error) => {
    if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP')) throw error;
    const isLink = await lstat(path).catch(ignoreMissing);
    throw new BerthError(isLink ? `${path} is a link that leads nowhere` : `${path} does not exist`);
  });
  if (info.isFile()) return { type: 'file', size: info.size, location: path };
  return info.isDirectory() ? { type: 'directory', realPath: await realpath(path) } : { type: 'other' };
}

/**
 * Puts a tree's files into a folder that may already hold others. They are downloaded to a hidden folder first, so a
 * failed download changes nothing.
 */
export async function mergeInto(folder: string, tree: Tree, fetch: (into: string) => Promise<void>): Promise<void> {
  await checkRoom(folder, tree);
  await withHiddenFolder(folder, async (hidden) => {
    await fetch(hidden);
    for (const directory of tree.directories) await mkdir(join(folder, directory), { recursive: true });
    for (const path of tree.files.keys()) await rename(join(hidden, path), join(folder, path));
  });
}

/** Saves a tree's only file as `destination`, or inside it if that is a folder. */
export async function saveFile(destination: string, name: string, fetch: (into: string) => Promise<void>) {
  const isFolder = destination.endsWith('/') || (await stat(destination).catch(ignoreMissing))?.isDirectory();
  const path = isFolder ? join(destination, name) : destination;
  await withHiddenFolder(dirname(path), async (hidden) => {
    await fetch(hidden);
    await rename(join(hidden, name), path);
  });
}

async function checkRoom(folder: string, tree: Tree): Promise<void> {
  for (const path of ['', ...tree.directories]) {
    const info = await stat(join(folder, path)).catch(ignoreMissing);
    if (!info && path === '') return;
    if (info && !info.isDirectory())
      throw new BerthError(`${join(folder, path)} is a file, and a folder has to go there`);
  }
  for (const path of tree.files.keys()) {
    if ((await lstat(join(folder, path)).catch(ignoreMissing))?.isDirectory()) {
      throw new BerthError(`${join(folder, path)} is a folder, and a file has to go there`);
    }
  }
}

async function withHiddenFolder(parent: string, use: (hidden: string) => Promise<void>): Promise<void> {
  await mkdir(parent, { recursive: true });
  const hidden = await mkdtemp(join(parent, '.berth-'));
  try {
    await use(hidden);
  } finally {
    await rm(hidden, { recursive: true, force: true });
  }
}
