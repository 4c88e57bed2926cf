import { isUtf8 } from 'node:buffer';
import { baseName, parentOf } from '../paths.js';
import { hasCode, invalid, Refusal } from '../refusal.js';
import { type FoundLinks, settleLinks } from './found-links.js';
import { EVERYTHING } from './glob.js';
import { destinationOf, linkAt } from './links.js';
import type { SourceFile, SourceTree } from './packing.js';

/**
 * What a path leads to once its links are followed. `link` is the target, if the path itself is a link. Pipes, sockets
 * and devices are `other`, and are left out.
 */
export type Entry =
  | { type: 'file'; size: number; location: string; executable?: boolean; link?: string | undefined }
  | { type: 'directory'; realPath: string; link?: string | undefined }
  | { type: 'broken'; link: string; error: Error }
  | { type: 'other' };

export interface FileSystem {
  /** `place` is in the file system, and `path` is what the entry is called in the tree. */
  look(place: string, path: string): Promise<Entry>;
  list(realPath: string): Promise<Uint8Array[]>;
}

/** An entry that a tree lacks. */
export interface Skipped {
  path: string;
  why: string;
}

export interface ScanOptions {
  /** Called for an entry that cannot be listed. If it returns, the scan goes on without the entry. */
  onError?: (path: string, error: unknown) => void;
  /** Without this, every link is only a copy, with bytes of its own. */
  keepLinks?: boolean;
  /** Called in place of `onError` for a link that leads nowhere. It is kept if its target is within the tree. */
  onBrokenLink?: (path: string, error: Error, isKept: boolean) => void;
  maxEntries?: number;
  signal?: AbortSignal;
}

/** A few symbolic links can expand a small tree into a huge one. */
const MAX_ENTRIES = 2_000_000;
/** Once one link has passed the limit, each further link gets only this many entries, which bounds the scan's time. */
const ENTRIES_AFTER_OVERFLOW = 2000;
const LOOKS_AT_ONCE = 64;

interface Folder {
  path: string;
  realPath: string;
  /** The real paths of the folders above it. */
  above: string[];
  /** The path of the last link on the way to it, or the empty string. */
  via: string;
}

/** Lists a folder, or one file, for packing. A link counts as a copy of what it leads to, even if it is kept. */
export async function scanTree(
  root: string,
  fileSystem: FileSystem,
  selection = EVERYTHING,
  options: ScanOptions = {},
): Promise<SourceTree> {
  const { onError = (_, error) => rethrow(error), onBrokenLink, keepLinks, maxEntries = MAX_ENTRIES, signal } = options;
  const tree: SourceTree = { files: [], directories: [] };
  const tooMany = invalid(`${root} holds more than ${maxEntries} files and folders`);
  let room = maxEntries;
  const found: FoundLinks = { candidates: new Map(), reached: new Set() };
  /** Links that could not be followed. They are reported last, when it is known which of them are kept. */
  const unfollowed: { path: string; error: Error; isBroken: boolean }[] = [];

  function noteLink(path: string, target: string, via: string): void {
    // Under a link that was followed, the folders above are no longer those that the target climbs through.
    const staysWithin = destinationOf(via ? path.slice(via.length + 1) : path, target) !== undefined;
    // A target that is not UTF-8 has been read with replacement characters.
    if (staysWithin && selection.keeps(path) && !target.includes('\uFFFD')) found.candidates.set(path, target);
  }

  /** Returns false if the folder did not fit. With `postponed`, links to folders are put there and not followed. */
  async function addFolder({ path, realPath, above, via }: Folder, postponed?: Folder[]): Promise<boolean> {
    const skip = (entry: string) => (error: unknown) => void onError(entry, error);
    if (above.includes(realPath)) {
      unfollowed.push({ path, error: invalid(`${root}/${path} is a link to a folder that holds it`), isBroken: false });
      return true;
    }
    const listed = await fileSystem.list(realPath).catch(path ? skip(path) : rethrow);
    if (listed && path && selection.keeps(path)) tree.directories.push(path);

    const names = (listed ?? []).flatMap((bytes) => {
      const name = Buffer.from(bytes).toString();
      const child = { path: path ? `${path}/${name}` : name, place: `${realPath}/${name}` };
      // Paths that are not selected are never inspected, so a broken link among them does no harm.
      if (!selection.reaches(child.path)) return [];
      if (isUtf8(bytes)) return child;
      onError(child.path, invalid(`the name of ${child.place} is not UTF-8, which a collection needs; rename it`));
      return [];
    });
    const folders: Folder[] = [];
    for (let at = 0; at < names.length && room >= 0; at += LOOKS_AT_ONCE) {
      signal?.throwIfAborted();
      const batch = names.slice(at, at + LOOKS_AT_ONCE).map(async (child) => ({
        ...child,
        entry: await fileSystem.look(child.place, child.path).catch(skip(child.path)),
      }));
      for (const { entry, path, place } of await Promise.all(batch)) {
        if (!entry || entry.type === 'other' || (entry.type === 'file' && !selection.keeps(path)) || --room < 0)
          continue;
        if (entry.link) noteLink(path, entry.link, via);
        if (entry.type === 'broken') unfollowed.push({ path, error: entry.error, isBroken: true });
        if (entry.type === 'file') tree.files.push(sourceFile(path, entry));
        if (entry.type === 'file' && (via || entry.link)) found.reached.add(path);
        if (entry.type !== 'directory') continue;
        const folder = { path, realPath: entry.realPath, above: [...above, realPath], via: entry.link ? path : via };
        (postponed && entry.realPath !== place ? postponed : folders).push(folder);
      }
    }
    if (room < 0 && postponed) onError(`${path || '.'}/*`, tooMany);
    for (const folder of folders) {
      if (room >= 0) await addFolder(folder, postponed);
      else if (postponed) onError(folder.path, tooMany);
    }
    return room >= 0;
  }

  const top = await fileSystem.look(root, '');
  if (top.type === 'broken') throw top.error;
  if (top.type === 'other') throw invalid(`${root} is neither a file nor a folder`);
  if (top.type === 'file') {
    const path = baseName(root);
    if (selection.keeps(path)) tree.files.push(sourceFile(path, top));
    return tree;
  }

  // Links to folders come last, each whole or not at all, so that their copies cannot crowd out real files.
  const links: Folder[] = [];
  await addFolder({ path: '', realPath: top.realPath, above: [], via: '' }, links);
  let share = maxEntries;
  for (const link of links) {
    const [files, directories, reported] = [tree.files.length, tree.directories.length, unfollowed.length];
    room = Math.min(share, maxEntries - files - directories - 1);
    if (room >= 0 && (await addFolder(link))) continue;
    [tree.files.length, tree.directories.length, share] = [files, directories, ENTRIES_AFTER_OVERFLOW];
    unfollowed.length = reported;
    const error = invalid(`with its links to folders followed, ${tooMany.message}`);
    unfollowed.push({ path: link.path, error, isBroken: false });
    for (const path of found.candidates.keys()) if (path.startsWith(`${link.path}/`)) found.candidates.delete(path);
  }

  const settled = keepLinks ? settleLinks(tree, found) : tree;
  const kept = new Set(settled.links?.map(({ path }) => path));
  for (const { path, error, isBroken } of unfollowed) {
    // What lies under a kept link is also in its real folder, and is reported there.
    if (linkAt(parentOf(path), kept)) continue;
    if (onBrokenLink && (isBroken || kept.has(path))) onBrokenLink(path, error, kept.has(path));
    else onError(path, error);
  }
  return settled;
}

function sourceFile(path: string, { size, location, executable }: Entry & { type: 'file' }): SourceFile {
  return { path, size, location, ...(executable && { executable }) };
}

/** Why an entry can never be stored. Undefined for an error that a second try may not meet. */
export function whyUnstorable(error: unknown): string | undefined {
  if (hasCode(error, 'ENAMETOOLONG')) return 'its path is too long';
  return error instanceof Refusal ? error.message : undefined;
}

function rethrow(error: unknown): never {
  throw error;
}
