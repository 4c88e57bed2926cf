import { lstat, readdir, readlink, realpath, stat } from 'node:fs/promises';
import { resolve, sep } from 'node:path';
import { EVERYTHING } from '../../model/collections/glob.js';
import { linkAt } from '../../model/collections/links.js';
import type { SourceTree } from '../../model/collections/packing.js';
import { type Entry, scanTree } from '../../model/collections/scan.js';
import { parentOf } from '../../model/paths.js';
import { hasCode, invalid, Refusal } from '../../model/refusal.js';
import { BerthError } from '../errors.js';
import type { AttemptOptions } from '../sdk/attempts.js';

/** Whether to send the entry at this path, which is relative to the scanned folder and uses `/`. */
export type Filter = (path: string, isDirectory: boolean) => boolean;

export interface LocalScanOptions extends Pick<AttemptOptions, 'onNotice' | 'signal'> {
  /** A folder that the filter refuses is not entered. A link to something that it refuses is sent without a copy. */
  filter?: Filter | undefined;
}

/** A filter for these paths, all that is under them, and the folders above them. */
export function onlyPaths(paths: Iterable<string>): Filter {
  const listed = new Set(paths);
  const above = new Set<string>();
  for (const path of listed) for (let at = parentOf(path); at && !above.has(at); at = parentOf(at)) above.add(at);
  return (path, isDirectory) => (isDirectory && above.has(path)) || linkAt(path, listed) !== undefined;
}

/** Lists a file or folder of the caller's own machine. */
export async function scanLocal(
  path: string,
  { filter, onNotice, signal }: LocalScanOptions = {},
): Promise<SourceTree> {
  const root = resolve(path);
  const list = (folder: string) => readdir(folder, { encoding: 'buffer' });
  try {
    const look = filter ? filtered(await realpath(root).catch(() => root), filter) : lookAt;
    return await scanTree(root, { look, list }, EVERYTHING, {
      ...(signal && { signal }),
      keepLinks: true,
      onBrokenLink(link, error, isKept) {
        if (!isKept) onNotice?.({ kind: 'skipped', message: `left out ${JSON.stringify(link)}: ${error.message}` });
      },
    });
  } catch (error) {
    throw error instanceof Refusal ? new BerthError(error.message) : error;
  }
}

/** Applies the filter to where an entry really is, so that no link brings in a file that the filter refuses. */
function filtered(realRoot: string, filter: Filter) {
  const prefix = realRoot.endsWith(sep) ? realRoot : realRoot + sep;
  const within = (place: string) => {
    const normal = resolve(place);
    return normal.startsWith(prefix) ? normal.slice(prefix.length).replaceAll(sep, '/') : undefined;
  };
  const isWanted = (path: string, isDirectory: boolean): boolean =>
    path === '' || (isWanted(parentOf(path), true) && filter(path, isDirectory));

  return async (place: string, path: string): Promise<Entry> => {
    if (path === '') return lookAt(place);
    const name = within(place) ?? path;
    // An entry that is refused whatever it is may be unreadable, or may vanish at any moment.
    if (!filter(name, false) && !filter(name, true)) return { type: 'other' };
    const entry = await lookAt(place);
    if (entry.type === 'other' || !filter(name, entry.type === 'directory' && !entry.link)) return { type: 'other' };
    if (entry.type === 'broken' || !entry.link) return entry;
    const real = within(entry.type === 'file' ? entry.location : entry.realPath);
    if (real === undefined || isWanted(real, entry.type === 'directory')) return entry;
    return { type: 'broken', link: entry.link, error: invalid(`${place} is a link to ${real}, which is not sent`) };
  };
}

async function lookAt(path: string): Promise<Entry> {
  let info = await lstat(path).catch((error) => {
    throw hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP') ? invalid(`${path} does not exist`) : error;
  });
  const link = info.isSymbolicLink() ? (await readlink(path)).replaceAll(sep, '/') : undefined;
  if (link) {
    try {
      info = await stat(path);
    } catch (error) {
      if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG')) throw error;
      return { type: 'broken', link, error: invalid(`${path} is a link that leads nowhere`) };
    }
  }
  if (info.isDirectory()) return { type: 'directory', realPath: await realpath(path), link };
  if (!info.isFile()) return { type: 'other' };
  const location = link ? await realpath(path) : path;
  return { type: 'file', size: info.size, location, executable: (info.mode & 0o100) !== 0, link };
}
