import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { chmod, lstat, readdir } from 'node:fs/promises';
import { type Engine, ignoreNotFound } from './engine.js';

/** An image with no files. The host's own programs are mounted into it, so no registry is needed. */
const EMPTY_IMAGE = 'berth-empty';
const PROGRAM_FOLDERS = ['/bin', '/lib', '/lib64', '/usr', '/nix', '/run/current-system/sw/bin'];
const EMPTY_TAR = new Uint8Array(1024);

/**
 * Makes a job's files the runner's own again. A runner that is not root cannot read or remove what a job made as
 * another user, or with mode 000, but Docker can hand it back. `folder` must belong to the runner.
 */
export async function reclaim(engine: Engine, folder: string): Promise<void> {
  if (!(await engine.json('GET', `/images/${EMPTY_IMAGE}/json`).catch(ignoreNotFound))) {
    const imported = await engine.open('POST', '/images/create', {
      query: { fromSrc: '-', repo: EMPTY_IMAGE },
      tar: EMPTY_TAR,
    });
    await imported.toArray();
  }
  const programs = PROGRAM_FOLDERS.filter((path) => existsSync(path));
  const { Id } = await engine.json<{ Id: string }>('POST', '/containers/create', {
    query: { name: `berth-reclaim-${randomUUID()}` },
    json: {
      Image: EMPTY_IMAGE,
      // By reference, since a rootless daemon shows the runner's uid as another.
      Cmd: ['chown', '-R', '-P', '-h', '--reference=/job', '/job'],
      Env: ['PATH=/usr/bin:/bin:/run/current-system/sw/bin'],
      Labels: { 'berth.managed': 'true' },
      NetworkDisabled: true,
      HostConfig: {
        AutoRemove: true,
        NetworkMode: 'none',
        Mounts: [
          { Type: 'bind', Source: folder, Target: '/job' },
          ...programs.map((path) => ({ Type: 'bind', Source: path, Target: path, ReadOnly: true })),
        ],
      },
    },
  });
  await engine.cli(['start', '--attach', Id]);
  await openUp(Buffer.from(folder));
}

/** Paths are bytes here, since a job may have made names that are not text. */
async function openUp(path: Buffer): Promise<void> {
  const info = await lstat(path);
  if (info.isFile() && !(info.mode & 0o400)) await chmod(path, info.mode | 0o400);
  if (!info.isDirectory()) return;
  await chmod(path, info.mode | 0o700);
  for (const name of await readdir(path, { encoding: 'buffer' }))
    await openUp(Buffer.concat([path, Buffer.from('/'), name]));
}
