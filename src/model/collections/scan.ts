import { isUtf8 } from 'node:buffer';
import { baseName } from '../paths.js';
import { hasCode, invalid, Refusal } from '../refusal.js';
import { EVERYTHING } from './glob.js';
import type { SourceTree } from './packing.js';

/** What a path leads to once its links are followed. Pipes, sockets and devices are `other`, and are left out. */
export type Entry =
  { type: 'file'; size: number; location: string } | { type: 'directory'; realPath: string } | { type: 'other' };

export interface FileSystem {
  look(path: string): Promise<Entry>;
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
}

/** Lists a folder, or one file, for packing. A link counts as a copy of what it leads to. */
export async function scanTree(
  root: string,
  fileSystem: FileSystem,
  selection = EVERYTHING,
  { onError = (_, error) => rethrow(error), maxEntries = MAX_ENTRIES, signal }: ScanOptions = {},
): Promise<SourceTree> {
  const tree: SourceTree = { files: [], directories: [] };
  const tooMany = invalid(`${root} holds more than ${maxEntries} files and folders`);
  let room = maxEntries;

  /** Returns false if the folder did not fit. With `postponed`, links to folders are put there and not followed. */
  async function addFolder({ path, realPath, above }: Folder, postponed?: Folder[]): Promise<boolean> {
    const skip = (entry: string) => (error: unknown) => void onError(entry, error);
    if (above.includes(realPath)) {
      onError(path, invalid(`${root}/${path} is a link to a folder that holds it`));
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
      const batch = names
        .slice(at, at + LOOKS_AT_ONCE)
        .map(async (child) => ({ ...child, entry: await fileSystem.look(child.place).catch(skip(child.path)) }));
      for (const { entry, path, place } of await Promise.all(batch)) {
        if (entry?.type === 'file' && selection.keeps(path) && --room >= 0)
          tree.files.push({ path, size: entry.size, location: entry.location });
        if (entry?.type !== 'directory' || --room < 0) continue;
        const folder = { path, realPath: entry.realPath, above: [...above, realPath] };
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

  const top = await fileSystem.look(root);
  if (top.type === 'other') throw invalid(`${root} is neither a file nor a folder`);
  if (top.type === 'file') {
    const path = baseName(root);
    if (selection.keeps(path)) tree.files.push({ path, size: top.size, location: top.location });
    return tree;
  }

  // Links to folders come last, each whole or not at all, so that their copies cannot crowd out real files.
  const links: Folder[] = [];
  await addFolder({ path: '', realPath: top.realPath, above: [] }, links);
  let share = maxEntries;
  for (const link of links) {
    const [files, directories] = [tree.files.length, tree.directories.length];
    room = Math.min(share, maxEntries - files - directories - 1);
    if (room >= 0 && (await addFolder(link))) continue;
    [tree.files.length, tree.directories.length, share] = [files, directories, ENTRIES_AFTER_OVERFLOW];
    onError(link.path, invalid(`with its links to folders followed, ${tooMany.message}`));
  }
  return tree;
}

/** Why an entry can never be stored. Undefined for an error that a second try may not meet. */
export function whyUnstorable(error: unknown): string | undefined {
  if (hasCode(error, 'ENAMETOOLONG')) return 'its path is too long';
  return error instanceof Refusal ? error.message : undefined;
}

function rethrow(error: unknown): never {
  throw error;
}
