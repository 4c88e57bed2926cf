import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ensureSystemPackages, fail, findProgram, isRoot } from './project.js';

const DEBIAN_FOLDER = '/usr/lib/postgresql';
const NOBODY = 65_534;

function programsFolder() {
  const versions = existsSync(DEBIAN_FOLDER) ? readdirSync(DEBIAN_FOLDER) : [];
  const initdb =
    versions.map((version) => join(DEBIAN_FOLDER, version, 'bin', 'initdb')).findLast(existsSync) ??
    findProgram('initdb');
  return initdb && dirname(realpathSync(initdb));
}

/** Starts a PostgreSQL of its own, on a socket in a temporary folder. `url` lacks only the database's name. */
export async function startPostgres() {
  if (ensureSystemPackages({ postgresql: programsFolder }).length > 0) fail('Please install PostgreSQL.');
  const program = (name) => join(programsFolder(), name);
  const folder = mkdtempSync(join(tmpdir(), 'berth-postgres-'));
  // It refuses to run as root.
  const user = { cwd: folder, stdio: 'ignore', ...(isRoot && { uid: NOBODY, gid: NOBODY }) };
  if (isRoot) chownSync(folder, NOBODY, NOBODY);
  execFileSync(program('initdb'), ['-D', 'data', '-U', 'berth', '-A', 'trust', '-E', 'UTF8', '--no-sync'], user);
  const settings = ['listen_addresses=', `unix_socket_directories=${folder}`, 'fsync=off'].flatMap((setting) => [
    '-c',
    setting,
  ]);
  const server = spawn(program('postgres'), ['-D', 'data', ...settings], user);
  const ended = once(server, 'exit');
  while (spawnSync(program('pg_isready'), ['-h', folder]).status !== 0) {
    if (server.exitCode !== null) fail('PostgreSQL did not start.');
    await sleep(100);
  }
  return {
    url: `postgres://berth@${encodeURIComponent(folder)}/`,
    async stop() {
      server.kill('SIGQUIT');
      await ended;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
