import { createReadStream, type Stats } from 'node:fs';
import { lstat, readdir, readlink, stat } from 'node:fs/promises';
import { basename, sep } from 'node:path';
import { ignoreMissing } from '../../model/refusal.js';
import { type Attributes, fileType, fromByteString, MAX_DATA, toByteString } from '../../streams/sftp.js';
import { BerthError } from '../errors.js';
import { mapInParallel } from '../parallel.js';
import type { Exec } from '../sdk/sessions.js';
import { type CopyOptions, containerPath, FILES_AT_ONCE, placement, progressOf, reportSpecial } from './copy-rules.js';
import { Sftp } from './sftp.js';

interface Item {
  local: Buffer;
  remote: string;
  stats: Stats;
  /** What the container has at that path. */
  existing: Attributes | undefined;
}

export async function copyIn(exec: Exec, source: string, destination: string, options: CopyOptions): Promise<void> {
  const stats = await (options.followLink ? stat : lstat)(source).catch(ignoreMissing);
  if (!stats) throw new BerthError(`${source}: no such file or folder`);
  if (isSpecial(stats)) throw new BerthError(`${source} is a device, a pipe or a socket, which cannot be copied`);
  await Sftp.with(exec, options, async (sftp) => {
    const found = await sftp.find(containerPath(destination), true);
    const where = placement(
      { path: source.replaceAll(sep, '/'), type: stats.isDirectory() ? 'directory' : 'other' },
      { path: destination, type: found && (fileType(found) === 'directory' ? 'directory' : 'other') },
    );
    const real = await sftp.realPath(containerPath(destination));
    const remote = where === 'onto' ? real : below(real, toByteString(basename(source)));
    const items = await plan(sftp, {
      local: Buffer.from(source),
      remote,
      stats,
      existing: await sftp.find(remote, false),
    });
    await write(sftp, items, options);
    const special = items.flatMap(({ local, stats }) => (isSpecial(stats) ? String(local) : []));
    reportSpecial(special, options);
  });
}

const below = (folder: string, name: string) => `${folder === '/' ? '' : folder}/${name}`;
const isSpecial = (stats: Stats) => !(stats.isFile() || stats.isDirectory() || stats.isSymbolicLink());

/** Lists all that is to be copied, a folder before its content. It refuses a clash before anything is written. */
async function plan(sftp: Sftp, top: Item): Promise<Item[]> {
  const items = [top];
  for (const item of items) {
    const { local, remote, stats } = item;
    // The container's own link to a folder stays, and is followed.
    if (stats.isDirectory() && item.existing && fileType(item.existing) === 'link')
      item.existing = (await sftp.find(remote, true)) ?? item.existing;
    if (item.existing && stats.isDirectory() !== (fileType(item.existing) === 'directory')) {
      const what = stats.isDirectory() ? 'a file, and a folder' : 'a folder, and a file';
      throw new BerthError(`in the container, ${fromByteString(remote)} is ${what} has to go there`);
    }
    if (!stats.isDirectory()) continue;
    const there = item.existing && (await sftp.list(remote));
    for (const bytes of await readdir(local, 'buffer')) {
      const [path, name] = [Buffer.concat([local, Buffer.from(sep), bytes]), bytes.toString('latin1')];
      items.push({ local: path, remote: below(remote, name), stats: await lstat(path), existing: there?.get(name) });
    }
  }
  return items;
}

async function write(sftp: Sftp, items: Item[], options: CopyOptions): Promise<void> {
  const total = items.reduce((sum, { stats }) => sum + (stats.isFile() ? stats.size : 0), 0);
  const advance = progressOf(total, options);
  async function* contentOf(path: Buffer): AsyncGenerator<Buffer> {
    for await (const chunk of createReadStream(path, { highWaterMark: MAX_DATA })) {
      yield chunk;
      advance(chunk.length);
    }
  }

  const newFolders = items.filter(({ stats, existing }) => stats.isDirectory() && !existing);
  // The server answers in order, so a folder is made before those in it.
  await mapInParallel(newFolders, FILES_AT_ONCE, ({ remote, stats }) => sftp.makeFolder(remote, modeOf(stats) | 0o700));
  await mapInParallel(items, FILES_AT_ONCE, async ({ local, remote, stats, existing }) => {
    if (stats.isFile()) await sftp.replace(remote, { mode: modeOf(stats), times: timesOf(stats) }, contentOf(local));
    if (!stats.isSymbolicLink()) return;
    const target = (await readlink(local, 'latin1')).replaceAll(sep, '/');
    if (existing) await sftp.remove(remote);
    await sftp.makeLink(remote, target);
  });
  await mapInParallel(newFolders.reverse(), FILES_AT_ONCE, async ({ remote, stats }) => {
    // A folder that a lab shares passes its set-group-id bit on, and that has to stay.
    const { mode = 0 } = await sftp.stat(remote, true);
    await sftp.setAttributes(remote, { mode: modeOf(stats) | (mode & 0o2000), times: timesOf(stats) });
  });
}

/** Windows has no modes, and reports every file as writable by all. Docker gives its files 755 too. */
const modeOf = ({ mode }: Stats) => (process.platform === 'win32' ? 0o755 : mode & 0o777);
const timesOf = ({ atimeMs, mtimeMs }: Stats) => ({ atime: atimeMs / 1000, mtime: mtimeMs / 1000 });
