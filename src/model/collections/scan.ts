import { isUtf8 } from 'node:buffer';
import { baseName } from '../paths.js';
import { invalid } from '../refusal.js';
import { EVERYTHING } from './glob.js';
import type { SourceTree } from './packing.js';

/** What a path leads to once its links are followed. Pipes, sockets and devices are `other`, and are left out. */
export type Entry =
  { type: 'file'; size: number; location: string } | { type: 'directory'; realPath: string } | { type: 'other' };

export interface FileSystem {
  look(path: string): Promise<Entry>;
  list(realPath: string): Promise<Uint8Array[]>;
}

/** A few symbolic links can expand a small tree into a huge one. */
const MAX_ENTRIES = 2_000_000;
const LOOKS_AT_ONCE = 64;

/** Lists a folder, or one file, for packing. A link counts as a copy of what it leads to. */
export async function scanTree(root: string, fileSystem: FileSystem, selection = EVERYTHING): Promise<SourceTree> {
  const tree: SourceTree = { files: [], directories: [] };

  async function add(entry: Entry, path: string, above: string[]): Promise<void> {
    if (entry.type === 'file' && selection.keeps(path))
      tree.files.push({ path, size: entry.size, location: entry.location });
    if (entry.type !== 'directory') return;
    if (above.includes(entry.realPath)) throw invalid(`${root}/${path} is a link to a folder that holds it`);
    if (path && selection.keeps(path)) tree.directories.push(path);

    const pathOf = (name: string) => (path ? `${path}/${name}` : name);
    // Paths that are not selected are never inspected, so a broken link among them does no harm.
    const names = (await fileSystem.list(entry.realPath))
      .filter((name) => selection.reaches(pathOf(Buffer.from(name).toString())))
      .map((name) => textName(name, entry.realPath));
    for (let at = 0; at < names.length; at += LOOKS_AT_ONCE) {
      if (tree.files.length + tree.directories.length > MAX_ENTRIES) {
        throw invalid(`${root} holds more than ${MAX_ENTRIES} files and folders`);
      }
      const batch = names.slice(at, at + LOOKS_AT_ONCE).map(async (name) => ({
        child: await fileSystem.look(`${entry.realPath}/${name}`),
        name,
      }));
      for (const { child, name } of await Promise.all(batch)) {
        await add(child, pathOf(name), [...above, entry.realPath]);
      }
    }
  }

  const top = await fileSystem.look(root);
  if (top.type === 'other') throw invalid(`${root} is neither a file nor a folder`);
  await add(top, top.type === 'file' ? baseName(root) : '', []);
  return tree;
}

function textName(name: Uint8Array, folder: string): string {
  const text = Buffer.from(name).toString();
  if (!isUtf8(name)) throw invalid(`the name of ${folder}/${text} is not UTF-8, which a collection needs; rename it`);
  return text;
}
