import { constants, existsSync } from 'node:fs';
import { copyFile, cp, mkdir, readdir, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { BlockProblem } from '../model/records/storage.js';
import { ignoreMissing } from '../model/refusal.js';
import { writeAtomically } from '../streams/atomic-write.js';
import { blockPath, problemOfFile } from './block-files.js';

// `from` and `to` are a storage folder and a backup, which are laid out alike.

/** Makes sure that `to` has a sound copy of a block, and reads it to be sure. Otherwise says what is wrong in `from`. */
export async function copyBlock(sha256: string, from: string, to: string): Promise<BlockProblem | undefined> {
  const [source, target] = [blockPath(join(from, 'blocks'), sha256), blockPath(join(to, 'blocks'), sha256)];
  if (!(await problemOfFile(target, sha256))) return undefined;
  await mkdir(dirname(target), { recursive: true, mode: 0o700 });
  async function copy(partial: string): Promise<void> {
    await copyFile(source, partial, constants.COPYFILE_FICLONE);
    if (await problemOfFile(partial, sha256)) throw new Error(`${target} does not read back as it was written`);
  }
  try {
    await writeAtomically(target, copy, { flush: true });
    return undefined;
  } catch (error) {
    // If the source is sound, the fault is the destination's.
    const problem = await problemOfFile(source, sha256);
    if (problem) return problem;
    throw error;
  }
}

/** Copies the repositories, the logs of running jobs and the event log into a backup. */
export async function saveFiles(storage: string, backup: string): Promise<void> {
  await rm(join(backup, 'logs'), { recursive: true, force: true });
  await copyFiles(storage, backup, true);
}

/** A storage folder that outlived its database has newer files than the backup, and keeps them. */
export function restoreFiles(backup: string, storage: string): Promise<void> {
  return copyFiles(backup, storage, false);
}

async function copyFiles(from: string, to: string, force: boolean): Promise<void> {
  const copy = (...path: string[]) => cp(join(from, ...path), join(to, ...path), { recursive: true, force });
  const namesIn = async (folder: string) => (await readdir(folder).catch(ignoreMissing)) ?? [];
  if (existsSync(join(from, 'git'))) await copy('git');
  // A job may end, and the event log may be rotated, during the copy.
  for (const uuid of await namesIn(join(from, 'logs'))) await copy('logs', uuid).catch(ignoreMissing);
  for (const name of await namesIn(from))
    if (/^events\.jsonl(\.\d+)?$/.test(name)) await copy(name).catch(ignoreMissing);
}
