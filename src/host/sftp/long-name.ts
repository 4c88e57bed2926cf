import type { Stats } from 'node:fs';
import type { Users } from './users.js';

const HALF_A_YEAR_MS = 182 * 86_400_000;
/** By the four highest bits of a mode. */
const TYPE_LETTERS = '?pc?d?b?-?l?s???';

/** A line of `ls -l`, which an SFTP client prints as it is. */
export function longName(name: string, { mode, nlink, uid, gid, size, mtime }: Stats, users: Users): string {
  const permissions = [...'rwxrwxrwx'].map((letter, index) => (mode & (0o400 >> index) ? letter : '-')).join('');
  const [, day, month, year, time = ''] = mtime.toUTCString().split(' ');
  const isRecent = Math.abs(Date.now() - mtime.getTime()) < HALF_A_YEAR_MS;
  return [
    `${TYPE_LETTERS[mode >> 12]}${permissions}`,
    String(nlink).padStart(4),
    users.userName(uid).padEnd(8),
    users.groupName(gid).padEnd(8),
    String(size).padStart(8),
    `${month} ${day} ${isRecent ? time.slice(0, 5) : ` ${year}`}`,
    name,
  ].join(' ');
}
