import { existsSync } from 'node:fs';
import { AuthenticationError } from '../client/errors.js';
import { Http } from '../client/http.js';
import type { Home } from '../client/local/home.js';
import { RunnerApi } from '../client/runner/api.js';
import { decodeJoinToken } from '../model/runners/join-token.js';
import type { Settings } from '../model/site/settings.js';
import {
  defaultRunnerName,
  join,
  reachControl,
  readMembership,
  saveMembership,
  untilControlAnswers,
} from '../workers/runner/membership.js';
import { prepareDocker } from './docker-checks.js';
import { checkRunnerSettings } from './settings-checks.js';
import { type Running, Supervisor, type SupervisorOptions } from './supervisor.js';

/** Starts a runner for a control process elsewhere. It needs a join token the first time only. */
export function startRemoteRunner(
  home: Home,
  settings: Settings,
  options: SupervisorOptions & { token: string | undefined },
): Promise<Running> {
  return Supervisor.run(home, options, async (supervisor) => {
    await prepareDocker(options.say);
    await ensureJoined(home, settings, options.token);
    const { name } = readMembership(home);
    const state = `\n  State and log  ${home.folder}`;
    const waitingLine = (why: string) => `Runner ${name} starts when its control host answers: ${why}`;
    await untilControlAnswers(home, (why) => options.waiting(waitingLine(why) + state), options.signal);
    await supervisor.startService(
      'runner',
      { home: home.folder, settings },
      async () => void (await untilControlAnswers(home, (why) => options.say(waitingLine(why)), options.signal)),
    );
    return `Runner ${name} is up.${state}`;
  });
}

/** Joins the token's cluster, unless this home is a runner of it already. */
export async function ensureJoined(home: Home, settings: Settings, token: string | undefined): Promise<void> {
  if (existsSync(home.adminTokenFile))
    throw new Error(`${home.folder} is the home of a control process; give the runner its own BERTH_HOME`);
  if (!token && !home.isRemoteRunner)
    throw new Error('this machine has not joined a cluster; give --join with the output of "berth runner token"');
  if (token && !(await isStillMember(home, token)))
    await join(home, token, settings.runner_name ?? defaultRunnerName());
  checkRunnerSettings(home, settings);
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
  // While the control host is absent the runner counts as a member, and waits for it.
  const control = await reachControl(membership).catch(() => undefined);
  if (!control) return true;
  return new RunnerApi(new Http(control)).kept(AbortSignal.timeout(10_000)).then(
    () => true,
    (error) => (error instanceof AuthenticationError ? false : Promise.reject(error)),
  );
}
