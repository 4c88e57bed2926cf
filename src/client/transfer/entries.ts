import { mkdir, symlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { bareLocator } from '../../model/collections/locator.js';
import { addDirectory, emptyTree, type Segment, type Tree } from '../../model/collections/tree.js';
import { parentOf } from '../../model/paths.js';

export type Entry =
  | { type: 'directory' }
  | { type: 'link'; target: string }
  /** `executable` is undefined where the collection records no modes. */
  | { type: 'file'; segments: Segment[]; executable: boolean | undefined };

/** A tree as it lies on a disk, by relative path: a link has no copy of what it leads to. */
export type Entries = Map<string, Entry>;

/** Writes a tree, which has no links, into a folder that has none of its files. */
export type Fetch = (tree: Tree, into: string) => Promise<void>;

export function entriesIn({ files, directories, links = new Map(), executable }: Tree): Entries {
  const entries: Entries = new Map();
  const add = (path: string, entry: Entry) => {
    for (let at = parentOf(path); at !== ''; at = parentOf(at)) if (links.has(at)) return;
    entries.set(path, entry);
  };
  for (const path of directories) add(path, { type: 'directory' });
  for (const [path, segments] of files) add(path, { type: 'file', segments, executable: executable?.has(path) });
  for (const [path, target] of links) add(path, { type: 'link', target });
  return entries;
}

/** Whether the records alone show the same content. Files that are packed with other neighbours may be equal too. */
export function sameRecord(a: Entry, b: Entry | undefined): boolean {
  const key = (entry: Entry) =>
    entry.type === 'file'
      ? entry.segments.map(({ locator, offset, length }) => `${bareLocator(locator)}:${offset}:${length}`).join()
      : entry.type === 'link' && entry.target;
  return a.type === b?.type && key(a) === key(b);
}

/** Writes entries into a staging folder. Removes from `entries` the files that a running job no longer has. */
export async function stage(entries: Entries, into: string, fetch: Fetch): Promise<void> {
  const executable = new Set<string>();
  const tree: Tree = { ...emptyTree(), executable };
  for (const [path, entry] of entries) {
    addDirectory(tree, entry.type === 'directory' ? path : parentOf(path));
    if (entry.type !== 'file') continue;
    tree.files.set(path, entry.segments);
    if (entry.executable) executable.add(path);
  }
  await mkdir(into, { recursive: true });
  await fetch(tree, into);
  for (const [path, entry] of entries) {
    if (entry.type === 'file' && !tree.files.has(path)) entries.delete(path);
    if (entry.type !== 'link') continue;
    await mkdir(dirname(join(into, path)), { recursive: true });
    await symlink(entry.target, join(into, path));
  }
}
