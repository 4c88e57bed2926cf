import { existsSync, lstatSync, mkdirSync, rmdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { hasCode, messageOf } from '../../model/refusal.js';
import { BerthError } from '../errors.js';
import type { NameRules } from './local-names.js';
import { makeHiddenFolder } from './staging.js';

const REASONS = {
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  ENAMETOOLONG: 'a name is too long',
  ELOOP: 'its links lead in a circle',
};

/** Throws unless files can be written into `folder`, which need not exist. Leaves nothing behind. */
export function checkDestination(folder: string): void {
  const existing = nearestExisting(folder);
  try {
    // Mode bits do not show a read-only mount, a full disk or an NFS server that squashes root.
    const probe = makeHiddenFolder(existing);
    try {
      mkdirSync(join(probe, resolve(folder).slice(existing.length)), { recursive: true });
    } finally {
      rmSync(probe, { recursive: true });
    }
  } catch (error) {
    throw new BerthError(`cannot write to ${folder}: ${reasonOf(error) ?? messageOf(error)}`);
  }
}

/** Creates the folder for `use`. If `use` fails, the folders that were created are removed again. */
export async function withDestination(folder: string, use: () => Promise<void>): Promise<void> {
  const existing = nearestExisting(folder);
  try {
    mkdirSync(folder, { recursive: true });
    await use();
  } catch (error) {
    try {
      for (let at = resolve(folder); at !== existing; at = dirname(at)) rmdirSync(at);
    } catch {
      // A folder that another process has put files in stays.
    }
    const reason = reasonOf(error);
    // The error keeps its `code`, which programs test.
    if (reason && error instanceof Error) error.message = `cannot write to ${folder}: ${reason} (${error.message})`;
    throw error;
  }
}

/** Finds out by trial, in an empty folder, since a Linux machine may mount any file system. */
export function nameRulesIn(folder: string): NameRules {
  writeFileSync(join(folder, 'a\u00e9'), '');
  const foldsCase = existsSync(join(folder, 'A\u00e9'));
  const foldsUnicode = existsSync(join(folder, 'ae\u0301'));
  return { windows: process.platform === 'win32' || !canCreate(join(folder, 'a:\\?')), foldsCase, foldsUnicode };
}

/** The rules of the file system on which `folder` is, or will be. */
export function nameRulesAt(folder: string): NameRules {
  const probe = makeHiddenFolder(nearestExisting(folder));
  try {
    return nameRulesIn(probe);
  } finally {
    rmSync(probe, { recursive: true });
  }
}

function canCreate(path: string): boolean {
  try {
    writeFileSync(path, '');
    return true;
  } catch (error) {
    if (hasCode(error, 'EINVAL', 'ENOENT')) return false;
    throw error;
  }
}

function nearestExisting(folder: string): string {
  let at = resolve(folder);
  for (; !existsSync(at) && at !== dirname(at); at = dirname(at))
    if (isLink(at)) throw new BerthError(`${at} is a link that leads nowhere`);
  if (!statSync(at).isDirectory()) throw new BerthError(`${at} is a file, and a folder has to go there`);
  return at;
}

function isLink(path: string): boolean {
  try {
    return lstatSync(path).isSymbolicLink();
  } catch {
    return false;
  }
}

const reasonOf = (error: unknown) => Object.entries(REASONS).find(([code]) => hasCode(error, code))?.[1];
