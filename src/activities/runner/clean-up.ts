import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { execa } from 'execa';
import { releaseCgroup } from '../../host/docker/job-cgroups.js';
import { unpinFolders } from '../../host/docker/pinned-folders.js';
import { unmountUnder } from '../../host/files/keep-mount.js';
import { Scratch } from '../../host/files/scratch.js';
import { dockerName } from '../../model/ids.js';
import { hasCode } from '../../model/refusal.js';
import { type RunnerHost, withAccess } from './host.js';
import { keepFiles } from './workspaces.js';

/** Removes everything that a job left on this runner. Safe to call when set-up never ran. */
export async function cleanUp(host: RunnerHost, uuid: string): Promise<void> {
  host.diskWatch.unwatch(uuid);
  const name = await host.containers.nameOf(uuid);
  const scratch = new Scratch(host.jobsFolder, uuid);
  await host.tunnels.remove({ uuid, name, folder: scratch.tunnel });
  if (name !== dockerName({ uuid })) await keepFiles(host, uuid);
  else if (existsSync(scratch.workspaceMark)) await host.api.saveFiles(uuid, null);
  await host.containers.remove(name, true);
  await unpinFolders(host.engine, uuid, scratch);
  await releaseCgroup(scratch);
  // Aborts a saving that still works in the scratch folder, and waits for it.
  await host.savings.run(uuid, new AbortController().signal, async () => {});
  await unmountUnder(scratch.folder);
  for (const folder of scratch.roots) await withAccess(host, scratch, () => removeTree(folder));
  host.diskWatch.forget(uuid);
  await host.cache.unpin(uuid);
}

async function removeTree(folder: string): Promise<void> {
  try {
    await rm(folder, { recursive: true, force: true });
  } catch (error) {
    // A job can nest folders beyond the maximum path length. `rm` walks by file descriptor, so it has no such limit.
    if (!hasCode(error, 'ENAMETOOLONG')) throw error;
    await execa('rm', ['-rf', '--', folder]);
  }
}
