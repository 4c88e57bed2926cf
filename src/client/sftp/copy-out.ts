import { mkdir, realpath, stat, utimes, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { addDirectory, addFile, emptyTree, type Tree, treeSize } from '../../model/collections/tree.js';
import { baseName, normalPath } from '../../model/paths.js';
import { ignoreMissing } from '../../model/refusal.js';
import { type Attributes, fileType, fromByteString, STATUS, toByteString } from '../../streams/sftp.js';
import { BerthError } from '../errors.js';
import { mapInParallel } from '../parallel.js';
import type { Exec } from '../sdk/sessions.js';
import type { Fetch } from '../transfer/entries.js';
import { mergeInto } from '../transfer/local-files.js';
import { type CopyOptions, containerPath, FILES_AT_ONCE, placement, progressOf, reportSpecial } from './copy-rules.js';
import { Sftp, unless } from './sftp.js';

interface Item {
  /** Relative to the local folder. */
  path: string;
  remote: string;
  attributes: Attributes;
}

/** A file's one segment has its path in the container as the locator, so that a renamed file is still found. */
interface Listing {
  tree: Tree;
  attributes: Map<string, Attributes>;
  folderModes: Map<string, number>;
  special: string[];
}

export function copyOut(exec: Exec, source: string, destination: string, options: CopyOptions): Promise<void> {
  const { followLink = false, signal, onNotice } = options;
  return Sftp.with(exec, options, async (sftp) => {
    const remote = containerPath(source);
    const attributes = await sftp.stat(remote, followLink);
    const type = fileType(attributes);
    if (type === 'other') throw new BerthError(`${source} is a device, a pipe or a socket, which cannot be copied`);
    const { folder, name } = await placeFor(source, type === 'directory', destination);
    const listing = await list(sftp, { path: name, remote, attributes });
    await mergeInto(folder, listing.tree, fetchFrom(sftp, listing, options), {
      signal,
      onNotice: (each) => each.kind !== 'kept' && onNotice?.(each),
    });
    reportSpecial(listing.special, options);
  });
}

/** The local folder to write in, and the source's name there. With no name, the source's content goes in it. */
async function placeFor(source: string, isFolder: boolean, destination: string) {
  const found = await stat(destination).catch(ignoreMissing);
  if (found && !found.isFile() && !found.isDirectory())
    throw new BerthError(`${destination} is neither a file nor a folder`);
  const where = placement(
    { path: source, type: isFolder ? 'directory' : 'other' },
    { path: destination.replaceAll(sep, '/'), type: found && (found.isDirectory() ? 'directory' : 'other') },
  );
  if (found?.isDirectory())
    return { folder: destination, name: where === 'inside' ? baseName(normalPath(source)) : '' };
  const path = found ? await realpath(destination) : resolve(destination);
  if (!(await stat(dirname(path)).catch(ignoreMissing))?.isDirectory())
    throw new BerthError(`there is no folder ${dirname(path)}`);
  return { folder: dirname(path), name: basename(path) };
}

async function list(sftp: Sftp, top: Item): Promise<Listing> {
  const links = new Map<string, string>();
  const listing: Listing = {
    tree: { ...emptyTree(), links, executable: new Set() },
    attributes: new Map(),
    folderModes: new Map(),
    special: [],
  };
  const { tree } = listing;

  function addRegular({ path, remote, attributes }: Item): void {
    addFile(tree, path).push({ locator: remote, offset: 0, length: attributes.size ?? 0 });
    if ((attributes.mode ?? 0) & 0o100) tree.executable?.add(path);
    listing.attributes.set(remote, attributes);
  }

  async function visit(item: Item): Promise<Item[]> {
    const { path, remote } = item;
    const type = fileType(item.attributes);
    if (type === 'other') listing.special.push(fromByteString(remote));
    if (type === 'file') addRegular(item);
    if (type === 'link') {
      links.set(path, localName(await sftp.readLink(remote)));
      // A file system that cannot hold links gets a copy.
      const target = await sftp.stat(remote, true).catch(() => undefined);
      if (target && fileType(target) === 'file') addRegular({ ...item, attributes: target });
    }
    if (type !== 'directory') return [];
    addDirectory(tree, path);
    listing.folderModes.set(path, (item.attributes.mode ?? 0) & 0o777);
    const entries = [...((await sftp.list(remote).catch(unless(STATUS.missing))) ?? [])];
    if (new Set(entries.map(([name]) => localName(name))).size < entries.length)
      throw new BerthError(
        `a name in ${fromByteString(remote)} is not UTF-8, and would take another's place; rename it`,
      );
    return entries.map(([name, attributes]) => ({
      path: path ? `${path}/${localName(name)}` : localName(name),
      remote: `${remote.replace(/\/$/, '')}/${name}`,
      attributes,
    }));
  }

  for (let level = [top]; level.length > 0; ) level = (await mapInParallel(level, FILES_AT_ONCE, visit)).flat();
  return listing;
}

/** A name that is not UTF-8 has its other bytes written as `%E9`. */
function localName(bytes: string): string {
  const name = fromByteString(bytes);
  if (toByteString(name) === bytes) return name;
  return bytes.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}

function fetchFrom(sftp: Sftp, listing: Listing, options: CopyOptions): Fetch {
  return async (wanted, into) => {
    const advance = progressOf(treeSize(wanted), options);
    async function* counted(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
      for await (const chunk of chunks) {
        yield chunk;
        advance(chunk.length);
      }
    }

    // Sorted, so that a folder comes before those in it. Its owner has to be able to fill it.
    for (const folder of [...wanted.directories].sort())
      await mkdir(join(into, folder), { recursive: true, mode: (listing.folderModes.get(folder) ?? 0o777) | 0o700 });
    await mapInParallel([...wanted.files], FILES_AT_ONCE, async ([path, [segment]]) => {
      const [remote, local] = [String(segment?.locator), join(into, path)];
      const { size = 0, mode = 0o644, times } = listing.attributes.get(remote) ?? {};
      // The user's umask applies, and no set-id bit of the container's is kept.
      const save = (chunks: AsyncIterable<Buffer>) => writeFile(local, counted(chunks), { mode: mode & 0o777 });
      const isThere = await sftp.read(remote, size, save).then(() => true, unless(STATUS.missing));
      if (isThere && times) await utimes(local, times.atime, times.mtime);
      if (isThere) return;
      // A running job may remove a file at any time.
      if (wanted.files.size === 1) throw new BerthError(`${fromByteString(remote)} has just been removed`);
      wanted.files.delete(path);
      options.onNotice?.({ kind: 'skipped', message: `left out ${fromByteString(remote)}: it has just been removed` });
    });
  };
}
