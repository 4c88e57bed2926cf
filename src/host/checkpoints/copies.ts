import { constants } from 'node:fs';
import { chmod, copyFile, mkdir, open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { hasCode } from '../../model/refusal.js';
import { spaceIn } from '../machine.js';
import type { CheckpointFolder, FolderEntry } from './folder.js';

const COPIES_AT_ONCE = 8;

/**
 * Copies files out of the job's reach, by reflink where the file system can, and returns where each one is. Returns
 * undefined, with nothing copied, if that would leave less than `reserve` bytes free.
 */
export async function copyAside(
  folder: CheckpointFolder,
  files: readonly FolderEntry[],
  { into, reserve, signal }: { into: string; reserve: number; signal: AbortSignal },
): Promise<Map<string, string> | undefined> {
  await rm(into, { recursive: true, force: true });
  await mkdir(into, { recursive: true });
  const size = files.reduce((total, { info }) => total + Number(info.size), 0);
  const hasRoom = (await spaceIn(into)).free - size >= reserve;
  const mode = hasRoom ? constants.COPYFILE_FICLONE : constants.COPYFILE_FICLONE_FORCE;

  const copies = new Map(files.map(({ path }, index) => [path, join(into, String(index))]));
  const limit = pLimit(COPIES_AT_ONCE);
  const failures: unknown[] = [];
  const copyOne = async ([path, copy]: [string, string]) => {
    if (failures.length === 0 && !signal.aborted)
      await copyRegularFile(folder.locate(path), copy, mode).catch((error) => failures.push(error));
  };
  await Promise.all([...copies].map((pair) => limit(copyOne, pair)));
  signal.throwIfAborted();
  if (failures.length === 0) return copies;
  await rm(into, { recursive: true, force: true });
  if (hasCode(failures[0], 'ENOSPC', 'EDQUOT', 'ENOTSUP', 'EXDEV', 'EINVAL', 'ENOTTY', 'ENOSYS')) return undefined;
  throw failures[0];
}

/** A job that is thawed early can put a link or a pipe in the file's place, so the copy is made from a descriptor. */
async function copyRegularFile(from: string, to: string, mode: number): Promise<void> {
  const file = await open(from, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    if (!(await file.stat()).isFile()) throw new Error('a file was replaced while it was being saved');
    await copyFile(`/proc/self/fd/${file.fd}`, to, mode);
    await chmod(to, 0o600);
  } finally {
    await file.close();
  }
}
