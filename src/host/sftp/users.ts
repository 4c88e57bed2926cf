import { readFileSync, statSync } from 'node:fs';
import type { Root } from './root.js';

const MAX_TABLE_BYTES = 2 ** 24;

export interface Identity {
  uid: number;
  gid: number;
  groups: number[];
  home: string | undefined;
}

/** A container's /etc/passwd and /etc/group. */
export class Users {
  readonly #users: string[][];
  readonly #groups: string[][];

  constructor(root: Root) {
    this.#users = readTable(root, '/etc/passwd');
    this.#groups = readTable(root, '/etc/group');
  }

  /** Resolves `USER[:GROUP]` as Docker does. A number means itself, whatever names the tables have. */
  identify(spec: string): Identity {
    const [user, group] = spec.split(':');
    const entry = find(this.#users, user || '0');
    const uid = idOf('user', user || '0', entry);
    const home = entry?.[5];
    if (group) return { uid, gid: idOf('group', group, find(this.#groups, group)), groups: [], home };
    const joined = this.#groups.filter(([, , , members]) => entry?.[0] && members?.split(',').includes(entry[0]));
    return { uid, gid: Number(entry?.[3] ?? 0), groups: joined.map(([, , id]) => Number(id)), home };
  }

  userName(uid: number): string {
    return find(this.#users, String(uid))?.[0] ?? String(uid);
  }

  groupName(gid: number): string {
    return find(this.#groups, String(gid))?.[0] ?? String(gid);
  }
}

const isId = (text: string) => /^\d+$/.test(text);
const find = (table: string[][], key: string) => table.find((row) => row[isId(key) ? 2 : 0] === key);

function idOf(kind: string, key: string, row: string[] | undefined): number {
  if (!isId(key) && !row) throw new Error(`the container has no ${kind} ${key}`);
  return Number(isId(key) ? key : row?.[2]);
}

function readTable(root: Root, path: string): string[][] {
  try {
    const text = root.pinned(path, (file) => {
      const stats = statSync(file);
      return stats.isFile() && stats.size <= MAX_TABLE_BYTES ? readFileSync(file, 'latin1') : '';
    });
    return text.split('\n').flatMap((line) => (/^[^:]+:[^:]*:\d+:/.test(line) ? [line.split(':')] : []));
  } catch {
    // An image need not have the file.
    return [];
  }
}
