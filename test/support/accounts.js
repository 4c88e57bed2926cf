import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const LAB_GROUP = 52_000;

/**
 * The words in front of a command that let it see these Unix accounts, each `[uid, home]` and in the group `lab`. The
 * machine's own files stay as they are. It needs root.
 */
export function withAccounts(folder, accounts) {
  const entries = Object.entries(accounts);
  const added = {
    passwd: entries.map(([login, [uid, home]]) => `${login}:x:${uid}:${uid}::${home}:/bin/sh`),
    group: [...entries.map(([login, [uid]]) => `${login}:x:${uid}:`), `lab:x:${LAB_GROUP}:${Object.keys(accounts)}`],
  };
  mkdirSync(folder, { recursive: true });
  for (const [name, lines] of Object.entries(added))
    writeFileSync(join(folder, name), `${readFileSync(`/etc/${name}`, 'utf8')}${lines.join('\n')}\n`);
  const mount = 'mount --bind "$0/passwd" /etc/passwd && mount --bind "$0/group" /etc/group && exec "$@"';
  return ['unshare', '--mount', 'sh', '-c', mount, folder];
}
