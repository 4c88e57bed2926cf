import { lstat, readdir, realpath, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { SourceTree } from '../../model/collections/packing.js';
import type { Entry } from '../../model/collections/scan.js';
import { scanTree } from '../../model/collections/scan.js';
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
