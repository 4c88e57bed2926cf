// These scripts run on a fresh clone, before any package is installed, so they use Node's own modules only.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(root, 'dist', 'cli', 'main.js');
export const STAMP = join(root, 'dist', '.built');
export const isRoot = process.getuid?.() === 0;

/** Where the tests keep what they fetch. */
export const cached = (name) => join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'berth', name);

export function say(line) {
  console.error(`==> ${line}`);
}

export function fail(message) {
  console.error(message);
  process.exit(1);
}

/** Runs a program with its output on stderr, and ends the script if it fails. */
export function mustRun(program, args, options = {}) {
  const { status, error } = spawnSync(program, args, { cwd: root, stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) fail(`${program} ${args.join(' ')} failed${error ? `: ${error.message}` : ''}`);
}

export function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

export const findBrowser = () => ['chromium', 'chromium-browser', 'google-chrome'].map(findProgram).find(Boolean);

export const findCompose = () =>
  [['docker', 'compose'], ['docker-compose']].find(
    ([program, ...args]) => spawnSync(program, [...args, 'version']).status === 0,
  );

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

export function ensurePackages() {
  if (changedAt(join(root, 'node_modules', '.package-lock.json')) >= changedAt(join(root, 'package-lock.json'))) return;
  say('Installing the npm packages');
  mustRun('npm', ['ci', '--ignore-scripts', '--include=dev', '--global=false', '--dry-run=false', `--prefix=${root}`]);
}

export function isBuilt() {
  const sources = readdirSync(join(root, 'src'), { recursive: true }).map((name) => join('src', name));
  const others = ['src', 'package-lock.json', 'tsconfig.json', 'scripts/build.js', 'scripts/lib/bundles.js'];
  return [...sources, ...others].every((path) => changedAt(join(root, path)) < changedAt(STAMP));
}

export function ensureBuild() {
  ensurePackages();
  if (isBuilt()) return;
  say('Building');
  mustRun(process.execPath, [join(root, 'scripts', 'build.js')]);
}

/** `needs` maps a Debian package to a test of whether it is there. What cannot be installed is returned. */
export function ensureSystemPackages(needs) {
  const missing = Object.keys(needs).filter((name) => !needs[name]());
  if (missing.length === 0 || !isRoot || !findProgram('apt-get')) return missing;
  say(`Installing with apt-get: ${missing.join(' ')}`);
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  mustRun('apt-get', ['update', '-qq'], { env });
  mustRun('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...missing], {
    env,
    stdio: ['ignore', 'ignore', 2],
  });
  return [];
}

export async function ensureTemporal() {
  const { findOrFetchTemporal, findPip, findTemporal } = await import('../../dist/service/temporal-binary.js');
  const setting = process.env.BERTH_TEMPORAL_BINARY;
  if (!(await findTemporal(setting)) && !(await findPip())) ensureSystemPackages({ 'python3-pip': () => false });
  return findOrFetchTemporal(setting, say).catch((error) => fail(error.message));
}
