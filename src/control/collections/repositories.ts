import { publicFields, type Repository, repositoryRecord } from '../../model/records/records.js';
import { invalid, notFound, Refusal } from '../../model/refusal.js';
import { type GitChoices, remoteHostOf, withoutCredentials } from '../../model/requests/git.js';
import { type GitMount, type Mounts, mountField } from '../../model/requests/mounts.js';
import { shown } from '../../model/validation.js';
import type { Reader, Writer } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { RepositoryRow } from '../../store/tables.js';
import { type Actor, newRecord } from '../users/users.js';

/** Registers a git repository, which every user may then mount. */
export async function addRepository(tx: Writer, admin: Actor, name: string, url: string): Promise<RepositoryRow> {
  const taken = await tx.sql.selectFrom('repositories').select('uuid').where('name', '=', name).executeTakeFirst();
  if (taken) throw invalid(`name: there already is a repository ${name}`);
  const row = { ...newRecord(tx, 'repository', admin), name, url };
  await tx.sql.insertInto('repositories').values(row).execute();
  return row;
}

export function repositoryView(row: RepositoryRow): Repository {
  return publicFields(repositoryRecord, { ...row, kind: 'arvados#repository', url: withoutCredentials(row.url) });
}

export function gitMountsOf(mounts: Mounts): [target: string, GitMount][] {
  return Object.entries(mounts).filter((entry): entry is [string, GitMount] => entry[1].kind === 'git_tree');
}

/**
 * The URL of a git mount, if an admin has allowed it. The control host does the fetch, so users may not name arbitrary
 * URLs.
 */
export async function allowedUrl(db: Reader, mount: GitMount): Promise<string> {
  const [column, value = ''] = mount.uuid
    ? (['uuid', mount.uuid] as const)
    : mount.git_url
      ? (['url', mount.git_url] as const)
      : (['name', mount.repository_name] as const);
  const known = await db.sql.selectFrom('repositories').select('url').where(column, '=', value).executeTakeFirst();
  if (known) return known.url;
  if (column !== 'url')
    throw invalid(`there is no repository ${shown(value)}; an admin adds one with "berth repo add"`);
  if (db.policy.gitHosts.some((host) => host.toLowerCase() === remoteHostOf(value))) return value;
  throw invalid(
    `${shown(withoutCredentials(value))} is not allowed; an admin can list its host in git_hosts, or use "berth repo add"`,
  );
}

/** Fetches the repositories of a request's git mounts, and lists the git objects that would satisfy each mount. */
export async function resolveGit(
  { db, sources }: Store,
  mounts: Mounts,
  signal: AbortSignal,
): Promise<Record<string, GitChoices>> {
  const resolved: Record<string, GitChoices> = {};
  for (const [target, mount] of gitMountsOf(mounts)) {
    try {
      const url = await allowedUrl(db, mount);
      const objects = await sources.git.resolve(url, mount, signal);
      if (target === 'stdin' && objects.some(({ tree }) => tree))
        throw invalid('it is a folder, and stdin needs a file');
      resolved[target] = { url, objects };
    } catch (error) {
      throw error instanceof Refusal ? invalid(`${mountField(target)}: ${error.message}`) : error;
    }
  }
  return resolved;
}

export async function removeRepository(tx: Writer, name: string): Promise<RepositoryRow> {
  const row = await tx.sql.deleteFrom('repositories').where('name', '=', name).returningAll().executeTakeFirst();
  if (!row) throw notFound(`there is no repository ${name}`);
  return row;
}
