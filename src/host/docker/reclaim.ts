import { randomUUID } from 'node:crypto';
import { chmod, lstat, readdir } from 'node:fs/promises';
import type { DockerEngine } from './engine.js';
import { createHelper } from './helper.js';

/**
 * Makes the runner the owner of a job's files again. A runner that is not root cannot read or remove what a job made as
 * another user, or with mode 000, so a helper container runs `chown`. `folder` must belong to the runner.
 */
export async function reclaim(engine: DockerEngine, folder: string): Promise<void> {
  // Use `--reference` and not a uid, since a rootless daemon maps the runner's uid to another.
  const command = ['chown', '-R', '-P', '-h', '--reference=/job', '/job'];
  const id = await createHelper(engine, {
    name: `berth-reclaim-${randomUUID()}`,
    command,
    writable: { '/job': folder },
    hostUsers: true,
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
