import { execa } from 'execa';

export interface Account {
  login: string;
  uid: number;
  gid: number;
  home: string;
  /** Its own group too. */
  groups: { id: number; name: string }[];
}

const NOT_FOUND = 2;

/** Asks `getent` and `id`, so that accounts from LDAP or SSSD are found too. */
export async function findAccount(login: string): Promise<Account | undefined> {
  const [entry] = await lookUp('passwd', [login]);
  const [name, , uid, gid, , home = ''] = entry ?? [];
  // `getent` takes digits for a uid.
  if (name !== login) return undefined;
  const ids = (await execa('id', ['-G', '--', login])).stdout.trim().split(' ');
  const names = new Map((await lookUp('group', ids)).map(([group, , id]) => [id, group]));
  const groups = ids.map((id) => ({ id: Number(id), name: names.get(id) ?? `group${id}` }));
  return { login, uid: Number(uid), gid: Number(gid), home, groups };
}

async function lookUp(database: string, keys: string[]): Promise<string[][]> {
  const result = await execa('getent', [database, '--', ...keys], { lines: true, reject: false });
  if (result.failed && result.exitCode !== NOT_FOUND) throw new Error(result.message);
  return result.stdout.map((line) => line.split(':'));
}

/** The text of `/etc/passwd` and `/etc/group` for a container that runs as the account. */
export function accountFiles({ login, uid, gid, home, groups }: Account): Record<string, string> {
  const lines = (own: string[], usual: string[]) => `${[...own, ...usual].join('\n')}\n`;
  return {
    passwd: lines(
      [`${login}:x:${uid}:${gid}::${home}:/bin/sh`],
      ['root:x:0:0::/root:/bin/sh', 'nobody:x:65534:65534::/nonexistent:/bin/false'],
    ),
    group: lines(
      groups.map(({ id, name }) => `${name}:x:${id}:${login}`),
      ['root:x:0:', 'nogroup:x:65534:'],
    ),
  };
}
