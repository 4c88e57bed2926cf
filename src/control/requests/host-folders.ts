import { forbidden, invalid, shown } from '../../model/refusal.js';
import type { Constraints } from '../../model/requests/constraints.js';
import { type HostMount, mountField, usesHostFolders } from '../../model/requests/mounts.js';
import { type HostRoot, rootAbove, withUser } from '../../model/runners/host-roots.js';
import { rootsIn } from '../../model/scheduling/needs.js';
import type { Reader } from '../../store/database.js';
import type { RequestRow, UserRow } from '../../store/tables.js';
import { dataSetsAbove, listDataSets, versionOf } from '../collections/data-sets.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { getUser } from '../users/users.js';

type Asking = Pick<RequestRow, 'owner_uuid' | 'mounts' | 'runtime_constraints'>;

/** What `{user}` stands for. */
export const folderNameOf = ({ account, username }: UserRow) => account ?? username;

export async function whyNoHostFolders(db: Reader, { uuid, username, account }: UserRow): Promise<string | undefined> {
  const rule = (await effectiveLimitsOf(db, uuid)).limits.host_folders;
  if (rule === 'none') return `the policy gives ${username} no host folders`;
  if (rule === 'any' || account) return undefined;
  return `the policy gives host folders only to users with a Unix account; an admin can run "berth user set ${username} --account LOGIN"`;
}

/** A job that would get the usual host folders unasked does without, if it may have none or names its own user. */
export async function withUsualFolders(
  db: Reader,
  ownerUuid: string,
  constraints: Constraints,
  isWorkspace: boolean,
): Promise<Constraints> {
  if (constraints.host_folders !== undefined || !(isWorkspace || db.policy.defaults.host_folders)) return constraints;
  if (constraints.user || (await whyNoHostFolders(db, await getUser(db, ownerUuid))))
    return { ...constraints, host_folders: false };
  return isWorkspace ? { ...constraints, host_folders: true } : constraints;
}

/** The account that the request's container runs as, if any. Refuses host folders that its owner may not have. */
export async function unixAccountFor(db: Reader, request: Asking): Promise<string | null> {
  const { mounts, runtime_constraints: constraints } = request;
  if (!usesHostFolders(mounts, constraints.host_folders ?? db.policy.defaults.host_folders)) return null;
  if (constraints.user)
    throw invalid('runtime_constraints.user: a job with host folders cannot choose its user; leave out one of the two');
  const owner = await getUser(db, request.owner_uuid);
  const denial = await whyNoHostFolders(db, owner);
  if (denial) throw forbidden(denial);
  return owner.account;
}

/** Returns a function that gives a mount its user's folder and, in a data set, its version. */
export function hostMountResolver(db: Reader, owner: UserRow) {
  let dataSets: ReturnType<typeof listDataSets> | undefined;
  return async ({ version: _, ...asked }: HostMount): Promise<HostMount> => {
    dataSets ??= listDataSets(db);
    const mount = asked.path ? { ...asked, path: withUser(asked.path, folderNameOf(owner)) } : asked;
    const [dataSet] = dataSetsAbove(mount, await dataSets);
    if (!dataSet) return mount;
    if (mount.writable) throw invalid(`${dataSet.folder} is a data set, which jobs can only read`);
    // Whether an optional folder is there depends on the runner, so it stands for no one content.
    const version = mount.optional ? undefined : versionOf(mount, await dataSets);
    return { ...mount, writable: false, ...(version && { version }) };
  };
}

/** Placement takes anybody's folder for the user's own, so another's is refused here. The runner checks again. */
export async function checkHostPaths(db: Reader, request: Asking, runners: readonly { features: string[] }[]) {
  const mounts = Object.entries(request.mounts).flatMap(([target, mount]) =>
    mount.kind === 'host' && mount.path && !mount.optional ? { target, path: mount.path } : [],
  );
  if (mounts.length === 0 || runners.length === 0) return;
  const user = folderNameOf(await getUser(db, request.owner_uuid));
  const roots = rootsOf(runners, user);
  const outside = mounts.find(({ path }) => !rootAbove(withUser(path, user), roots));
  if (!outside) return;
  const allowed = roots.map(({ path }) => path).join(', ');
  throw invalid(
    `${mountField(outside.target)}: ${shown(outside.path)} is under none of the runners' host_roots` +
      `${allowed && ` (${allowed})`}; an admin can add one, or --in sends a copy of a local folder`,
  );
}

/** The roots of all runners, as they are for one user. */
export function rootsOf(runners: readonly { features: string[] }[], user: string): HostRoot[] {
  const all = rootsIn([...new Set(runners.flatMap(({ features }) => features))]);
  return [...new Map(all.map((root) => [root.path, { ...root, path: withUser(root.path, user) }])).values()];
}

/** The runners that lacked one of the request's paths, or its account, each with what it said. */
export async function runnersLacking(db: Reader, row: RequestRow): Promise<{ runner: string; message: string }[]> {
  if (!row.container_uuid) return [];
  const attempts = await db.sql
    .selectFrom('attempts')
    .innerJoin('containers', 'containers.uuid', 'attempts.container_uuid')
    .select(['runner', 'failure'])
    .where('request_uuid', '=', row.uuid)
    .execute();
  return attempts.flatMap(({ runner, failure }) =>
    runner && failure?.kind === 'not_on_runner' ? { runner, message: failure.message } : [],
  );
}
