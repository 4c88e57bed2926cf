import type { Stats } from 'node:fs';
import { lstat, readlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { hasCode } from '../../model/refusal.js';

const MAX_LINKS = 40;
const WRITABLE_BY_OTHERS = 0o022;
const STICKY = 0o1000;

export interface FixedPart {
  /** The longest beginning of the path that no user can change, with its links resolved. */
  fixed: string;
  /** The names after that. */
  rest: string[];
}

const isTrusted = ({ uid }: Stats) => uid === 0 || uid === process.getuid?.();

/**
 * Follows a path for as long as no user could put something else in place of its next name. `isOpenToJobs` tells the
 * folders in which a job may run as root. Rejects with ENOENT if a name in the fixed part is missing.
 */
export async function fixedPartOf(path: string, isOpenToJobs: (folder: string) => boolean): Promise<FixedPart> {
  const namesOf = (text: string) => text.split('/').filter((name) => name !== '' && name !== '.');
  const rest = namesOf(path);
  let fixed = '/';
  for (let links = 0, name = rest[0]; name !== undefined && links <= MAX_LINKS; name = rest[0]) {
    if (name === '..') {
      fixed = dirname(fixed);
      rest.shift();
      continue;
    }
    const folder = await lstat(fixed);
    if (!isTrusted(folder) || isOpenToJobs(fixed)) break;
    const entry = await lstat(join(fixed, name)).catch((error) =>
      hasCode(error, 'EACCES') ? undefined : Promise.reject(error),
    );
    if (!entry || (folder.mode & WRITABLE_BY_OTHERS && !(folder.mode & STICKY && isTrusted(entry)))) break;
    rest.shift();
    if (entry.isSymbolicLink()) {
      const target = await readlink(join(fixed, name));
      rest.unshift(...namesOf(target));
      if (target.startsWith('/')) fixed = '/';
      links += 1;
    } else fixed = join(fixed, name);
  }
  return { fixed, rest };
}
