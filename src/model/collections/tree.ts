import type { Steps } from '../../streams/time-slices.js';
import { baseName, parentOf } from '../paths.js';
import { destinationOf, followLinks, linkAt } from './links.js';

/** A run of bytes within one block. */
export interface Segment {
  locator: string;
  offset: number;
  length: number;
}

/** The content of a collection. Paths are relative, and `directories` has every folder but the top. */
export interface Tree {
  files: Map<string, Segment[]>;
  directories: Set<string>;
  /**
   * Symbolic links that stay within the tree, with their targets. `files` and `directories` have a copy of what each
   * leads to, as the manifest does. Absent, like `executable`, where nothing is recorded beside the manifest.
   */
  links?: Map<string, string>;
  executable?: Set<string>;
}

export const emptyTree = (): Tree => ({ files: new Map(), directories: new Set() });

export function addDirectory(tree: Tree, path: string): void {
  for (let at = path; at !== '' && !tree.directories.has(at); at = parentOf(at)) tree.directories.add(at);
}

export function addFile(tree: Tree, path: string): Segment[] {
  const segments = tree.files.get(path) ?? [];
  tree.files.set(path, segments);
  addDirectory(tree, parentOf(path));
  return segments;
}

export function fileSize(segments: readonly Segment[]): number {
  return segments.reduce((total, { length }) => total + length, 0);
}

export function treeSize(tree: Tree): number {
  return [...tree.files.values()].reduce((total, segments) => total + fileSize(segments), 0);
}

export function entryType(tree: Tree, path: string): 'file' | 'directory' | undefined {
  const relative = path.replace(/^\//, '');
  if (tree.files.has(relative)) return 'file';
  return relative === '' || tree.directories.has(relative) ? 'directory' : undefined;
}

/** What lies under a folder, or a tree that holds just the one file. A link that leaves that part becomes its copy. */
export function subtree(tree: Tree, path: string): Tree {
  const relative = path.replace(/^\//, '');
  if (relative === '') return tree;
  const part = emptyTree();
  const segments = tree.files.get(relative);
  if (segments) {
    const name = baseName(relative);
    const modes = tree.executable?.has(relative) && { executable: new Set([name]) };
    return { ...part, files: new Map([[name, segments]]), ...modes };
  }

  for (const [file, content] of under(relative, tree.files)) part.files.set(file, content);
  for (const [directory] of under(relative, tree.directories.entries())) part.directories.add(directory);
  if (tree.executable) part.executable = new Set(under(relative, tree.executable.entries()).map(([file]) => file));
  if (tree.links) part.links = linksUnder(tree, relative);
  return part;
}

/** The links that stay within a folder, with their paths from that folder. */
export function linksUnder({ links = new Map() }: Tree, folder: string): Map<string, string> {
  const relative = folder.replace(/^\//, '');
  // Links are recorded only in real folders, and `folder` may lead through a link.
  const inside = under<string>(followLinks(relative, links) ?? relative, links);
  return new Map(inside.filter(([link, target]) => destinationOf(link, target) !== undefined));
}

/** The entries under a folder, with their paths from that folder. */
function under<T>(folder: string, entries: Iterable<[string, T]>): [string, T][] {
  const prefix = folder && `${folder}/`;
  const inside: [string, T][] = [];
  for (const [path, value] of entries) if (path.startsWith(prefix)) inside.push([path.slice(prefix.length), value]);
  return inside;
}

/** The tree as it is on a disk: `files` and `directories` lack the copies that stand for its links. */
export function withoutCopies(tree: Tree): Tree {
  const { links } = tree;
  if (!links?.size) return tree;
  return {
    ...tree,
    files: new Map([...tree.files].filter(([path]) => !linkAt(path, links))),
    directories: new Set([...tree.directories].filter((path) => !linkAt(path, links))),
  };
}

/** Manifest order: a folder's own files, then its subfolders depth first, each by the bytes of its name. */
export function inManifestOrder<T>(items: Iterable<T>, pathOf: (item: T) => string): T[] {
  const keyed = [...items].map((item) => {
    const path = pathOf(item);
    const folders = path.split('/').slice(0, -1);
    // No name holds a NUL, so one NUL before a folder and two before the file give that order.
    return { item, key: Buffer.from(`${folders.map((name) => `\0${name}`).join('')}\0\0${baseName(path)}`) };
  });
  return keyed.sort((a, b) => Buffer.compare(a.key, b.key)).map(({ item }) => item);
}

/** A folder has no size. */
type Entry = { name: string; size: number | null };

/** What is at the top of a tree: folders and then files, by name. */
export function entriesOf({ files, directories }: Tree): Entry[] {
  const atTop = (paths: Iterable<string>) => [...paths].filter((path) => !path.includes('/')).sort();
  return [
    ...atTop(directories).map((name) => ({ name, size: null })),
    ...atTop(files.keys()).map((name) => ({ name, size: fileSize(files.get(name) ?? []) })),
  ];
}

/** The first `most` of `entriesOf` a path's subtree, and how many there are in all. */
export function* firstEntriesAt(tree: Tree, path: string, most: number): Steps<{ entries: Entry[]; total: number }> {
  const relative = path.replace(/^\//, '');
  if (tree.files.has(relative)) return { entries: entriesOf(subtree(tree, relative)), total: 1 };
  const prefix = relative && `${relative}/`;
  let total = 0;
  function* firstNames(paths: Iterable<string>): Steps<string[]> {
    let names: string[] = [];
    for (const inner of paths) {
      yield;
      if (!inner.startsWith(prefix) || inner.includes('/', prefix.length)) continue;
      total += 1;
      if (names.push(inner.slice(prefix.length)) > 2 * most) names = names.sort().slice(0, most);
    }
    return names.sort();
  }
  const folders = (yield* firstNames(tree.directories)).map((name) => ({ name, size: null }));
  const files = yield* firstNames(tree.files.keys());
  const sized = files.map((name) => ({ name, size: fileSize(tree.files.get(prefix + name) ?? []) }));
  return { entries: [...folders, ...sized].slice(0, most), total };
}
