import { randomUUID } from 'node:crypto';
import { chmod, lstat, readdir } from 'node:fs/promises';
import type { DockerEngine } from './engine.js';
import { createHelper } from './helper.js';

/**
 * Makes a job's files the runner's own again. A runner that is not root cannot read or remove what a job made as
 * another user, or with mode 000, but Docker can hand it back. `folder` must belong to the runner.
 */
export async function reclaim(engine: DockerEngine, folder: string): Promise<void> {
  // By reference, since a rootless daemon shows the runner's uid as another.
  const command = ['chown', '-R', '-P', '-h', '--reference=/job', '/job'];
  const id = await createHelper(engine, {
    name: `berth-reclaim-${randomUUID()}`,
    command,
    writable: { '/job': folder },
  });
  await engine.cli(['start', '--attach', id]);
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
