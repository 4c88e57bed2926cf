import { lstat, mkdir, mkdtemp, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Tree } from '../../model/collections/tree.js';
import { ignoreMissing } from '../../model/refusal.js';
import { BerthError } from '../errors.js';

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
