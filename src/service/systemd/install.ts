import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Home } from '../../client/local/home.js';
import { writeSecret } from '../../client/local/secret.js';
import { invalid } from '../../model/refusal.js';
import { diagnose } from '../checks.js';
import { isReady, stopProcesses } from '../instance.js';
import { ensureJoined } from '../remote-runner.js';
import { loadSettings } from '../settings.js';
import { makeHome } from '../supervisor.js';
import { findOrFetchTemporal } from '../temporal-binary.js';
import { externalTemporal } from '../temporal-server.js';
import { serviceEnvironment } from './environment.js';
import { Systemd } from './manager.js';
import { environmentText, type UnitSpec, unitName, unitText } from './unit-file.js';

export interface InstallOptions {
  listen?: string;
  overlay?: string;
  policy?: string;
  runner: boolean;
  config?: string;
  join?: string;
  name?: string;
}

const CLI = fileURLToPath(new URL('../../cli/main.js', import.meta.url));
const START_TIMEOUT_MS = 300_000;

/** It may hold passwords, and any user can read a unit. */
const environmentFile = (home: Home) => home.path('service.env');

/** The unit for this home: a runner's if the home has joined a cluster or is about to. */
export function unitSpecOf(home: Home, options: InstallOptions, isUser = new Systemd().isUser): UnitSpec {
  const role = options.join || home.isRemoteRunner ? 'runner' : 'control';
  const { listen, overlay, policy, runner, config, name } = options;
  const flags = Object.entries({ listen, overlay, policy: policy && resolve(policy) })
    .flatMap(([flag, value]) => (value === undefined ? [] : `--${flag}=${value}`))
    .concat(runner ? [] : '--no-runner');
  if (role === 'runner' && flags[0]) throw invalid(`${flags[0].split('=')[0]} is for a control host, not a runner`);
  if (role === 'control' && name) throw invalid('--name is for a runner, and goes with --join');
  const words = role === 'runner' ? ['runner', 'start'] : ['up', ...flags];
  return {
    role,
    isUser,
    home: home.folder,
    environmentFile: environmentFile(home),
    command: [process.execPath, CLI, ...words, ...(config ? [`--config=${resolve(config)}`] : [])],
  };
}

const settingFlagsOf = ({ listen, overlay, policy, name }: InstallOptions) => ({
  listen,
  overlay,
  policy,
  runner_name: name,
});

/** The text of the unit that `install` would write. It throws if a flag or a setting is invalid. */
export function dryRun(home: Home, options: InstallOptions): string {
  const text = unitText(unitSpecOf(home, options));
  loadSettings(home, options.config, settingFlagsOf(options));
  return text;
}

/** Writes, enables and starts the unit, in place of a Berth that runs in this home. Returns what to tell the user. */
export async function install(home: Home, options: InstallOptions, say: (line: string) => void): Promise<string> {
  const systemd = new Systemd();
  const spec = unitSpecOf(home, options);
  const [unit, text] = [unitName(spec.role), unitText(spec)];
  const { config, runner } = options;
  const flags = settingFlagsOf(options);
  const settings = loadSettings(home, config, flags);
  systemd.requireRunning();
  systemd.requireFree(unit, home.folder);
  await systemd.ensureLingering();
  // Proves that this systemd answers, before anything is stopped.
  await systemd.systemctl('show', '--property=Version');

  makeHome(home);
  if (spec.role === 'runner') await ensureJoined(home, settings, options.join);
  const problem = (await diagnose(home, config, { flags, runner })).find(({ result }) => result === 'problem');
  if (problem) throw new Error(`${problem.check}: ${problem.detail}`);
  const variables = serviceEnvironment(process.env, settings);
  if (spec.role === 'control' && !externalTemporal(home)) {
    delete variables.TEMPORAL_ADDRESS;
    await findOrFetchTemporal(settings.temporal_binary, say);
  }

  await writeSecret(spec.environmentFile, environmentText(variables));
  await systemd.enable(unit, home.folder, text);
  await systemd.systemctl('stop', unit);
  await stopProcesses(home);
  await systemd.systemctl('start', unit);
  await untilReady(systemd, unit, home);
  return `${unit} is running, and starts with the machine.\n  Unit           ${systemd.pathOf(unit)}\n  State and log  ${home.folder}`;
}

async function untilReady(systemd: Systemd, unit: string, home: Home): Promise<void> {
  for (const giveUpAt = Date.now() + START_TIMEOUT_MS; !isReady(home); await sleep(1000)) {
    const state = await systemd.systemctl('show', '--property=ActiveState', unit);
    if (state !== 'ActiveState=active' || Date.now() > giveUpAt)
      throw new Error(`${unit} is installed, but has not come up. See "${systemd.hint('journalctl', `-u ${unit}`)}".`);
  }
}

/** Stops and removes this home's unit, and returns its name. Undefined if there is none. */
export async function uninstall(home: Home): Promise<string | undefined> {
  const systemd = new Systemd();
  systemd.requireRunning();
  const unit = systemd.unitOf(home.folder);
  if (!unit) return undefined;
  await systemd.systemctl('stop', unit);
  await systemd.remove(unit);
  await systemd.systemctl('daemon-reload');
  rmSync(environmentFile(home), { force: true });
  return unit;
}
