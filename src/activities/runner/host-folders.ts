import { chmod, mkdir, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Account, accountFiles, findAccount } from '../../host/account.js';
import { pinFolders, unpinFolders } from '../../host/docker/pinned-folders.js';
import { securityOptionsOf } from '../../host/docker/security.js';
import { type LoosePath, locateHostPath, openToJobs } from '../../host/files/host-paths.js';
import { type Bind, pathIn } from '../../host/files/layout.js';
import { isWithin } from '../../model/paths.js';
import { hasCode } from '../../model/refusal.js';
import { JobFailure } from '../../model/requests/failure.js';
import { workingDirectory } from '../../model/requests/reuse.js';
import { withUser } from '../../model/runners/host-roots.js';
import type { LeasedContainer, RunnerHost } from './host.js';

export interface HostAccess {
  /** The job's binds, with those of host paths made safe, and with its account's files. */
  binds: Bind[];
  account?: Account | undefined;
}

/** Gives a job its host folders. One that has any runs as its user's account, if there is one. */
export async function openHostFolders(host: RunnerHost, job: LeasedContainer): Promise<HostAccess> {
  const { container, layout, scratch } = job;
  if (!layout.binds.some(({ mount }) => mount.kind === 'host')) return { binds: layout.binds };
  const found = container.account ? await requireAccount(host, container.account) : undefined;
  const isOpenToJobs = await openToJobs(host.roots, Object.values(host.folders));

  const binds: Bind[] = [];
  const loose: (Bind & LoosePath)[] = [];
  for (const bind of layout.binds) {
    const { mount, source, root } = bind;
    const user = container.account ?? job.username;
    const place = root ? await locateHostPath(source, withUser(root, user), isOpenToJobs) : source;
    if (typeof place === 'string') binds.push({ ...bind, source: place });
    else if (place) loose.push({ ...bind, ...place });
    else if (mount.kind === 'host' && !mount.optional)
      throw new JobFailure('not_on_runner', `${host.identity.name} has no ${source}`);
  }
  await checkWorkingFolder(job);
  await unpinFolders(host.engine, container.uuid, scratch);
  if (loose.length > 0)
    binds.push(...(await pinFolders(host.engine, { uuid: container.uuid, scratch, account: found }, loose)));
  return found ? withAccountFiles(job, found, binds) : { binds };
}

async function requireAccount(host: RunnerHost, login: string): Promise<Account> {
  const lack = (what: string) => new JobFailure('not_on_runner', `${host.identity.name} ${what}`);
  if ((await securityOptionsOf(host.engine)).includes('name=rootless'))
    throw lack(`has a rootless Docker, which cannot run a job as ${login}`);
  const account = await findAccount(login);
  if (!account) throw lack(`has no account ${login}`);
  return account;
}

/** Docker would make a missing one, as root. */
async function checkWorkingFolder({ container, image, layout }: LeasedContainer): Promise<void> {
  const cwd = workingDirectory(container.cwd, image.workdir);
  const above = layout.enclosing(cwd);
  if (above?.mount.kind !== 'host') return;
  await stat(pathIn(above, cwd)).catch((error) => {
    if (hasCode(error, 'ENOENT'))
      throw new JobFailure('mount', `its working folder, ${cwd}, would lie in a host folder, and does not exist there`);
  });
}

/** The account's home is its own if the job mounts that, and else an empty folder. */
async function withAccountFiles(job: LeasedContainer, found: Account, binds: Bind[]): Promise<HostAccess> {
  const { container, scratch } = job;
  const isMounted = (path: string) => binds.some(({ target }) => isWithin(path, target));
  const spare = `/home/${found.login}`;
  // A workspace keeps only the files of its own layer, in which the account can write nowhere else.
  const home = isMounted(found.home) ? found.home : container.workspace_uuid || isMounted(spare) ? '/tmp' : spare;
  const account = { ...found, home };
  const own: Bind[] = [];
  await mkdir(join(scratch.account, 'home'), { recursive: true });
  await chmod(join(scratch.account, 'home'), 0o777);
  if (home === spare && !isMounted(home))
    own.push({ source: join(scratch.account, 'home'), target: home, readOnly: false });
  for (const [name, text] of Object.entries(accountFiles(account))) {
    const source = join(scratch.account, name);
    await writeFile(source, text);
    await chmod(source, 0o644);
    if (!isMounted(`/etc/${name}`)) own.push({ source, target: `/etc/${name}`, readOnly: true });
  }
  return { binds: [...binds, ...own], account };
}

/** The variables that name the account. A workspace's variables are kept with its files, so it gets the fewest. */
export function accountVariables(
  { container }: LeasedContainer,
  account: Account | undefined,
  ofImage: Record<string, string>,
): Record<string, string> {
  if (!account) return {};
  const all = { HOME: account.home, USER: account.login, LOGNAME: account.login };
  const isNeeded = (name: string) => !(name in container.environment) && (!container.workspace_uuid || name in ofImage);
  return Object.fromEntries(Object.entries(all).filter(([name]) => isNeeded(name)));
}
