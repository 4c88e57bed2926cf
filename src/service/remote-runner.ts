import { existsSync } from 'node:fs';
import { AuthenticationError } from '../client/errors.js';
import { Http } from '../client/http.js';
import type { Home } from '../client/local/home.js';
import { RunnerApi } from '../client/runner/api.js';
import { decodeJoinToken } from '../model/runners/join-token.js';
import type { Settings } from '../model/site/settings.js';
import { defaultRunnerName, join, reachControl, readMembership, saveMembership } from '../workers/runner/membership.js';
import { requireDocker } from './checks.js';
import { type Running, Supervisor, type SupervisorOptions } from './supervisor.js';

/** Starts a runner for a control process elsewhere. It needs a join token the first time only. */
export function startRemoteRunner(
  home: Home,
  settings: Settings,
  options: SupervisorOptions & { token: string | undefined },
): Promise<Running> {
  return Supervisor.run(home, options, async (supervisor) => {
    if (existsSync(home.adminTokenFile))
      throw new Error(`${home.folder} is the home of a control process; give the runner its own BERTH_HOME`);
    if (!options.token && !home.isRemoteRunner)
      throw new Error('this machine has not joined a cluster; give --join with the output of "berth runner token"');
    await requireDocker();
    if (options.token && !(await isStillMember(home, options.token)))
      await join(home, options.token, settings.runner_name ?? defaultRunnerName());
    const { name } = readMembership(home);
    if ((settings.runner_name ?? name) !== name) throw new Error(`this home's runner is already named ${name}`);
    await supervisor.startService('runner', { home: home.folder, settings });
    return `Runner ${name} is up.\n  State and log  ${home.folder}`;
  });
}

/**
 * Whether the runner is still registered, so that repeating the command only starts it, even with an expired token. A
 * new token updates the control addresses.
 */
async function isStillMember(home: Home, token: string): Promise<boolean> {
  const { urls, ca } = decodeJoinToken(token);
  const known = home.isRemoteRunner ? readMembership(home) : undefined;
  if (known?.ca !== ca) return false;
  const membership = { ...known, urls: [...new Set([...urls, ...known.urls])] };
  await saveMembership(home, membership);
  return new RunnerApi(new Http(await reachControl(membership))).kept(AbortSignal.timeout(10_000)).then(
    () => true,
    (error) => (error instanceof AuthenticationError ? false : Promise.reject(error)),
  );
}
