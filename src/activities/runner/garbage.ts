import { readdir } from 'node:fs/promises';
import { log } from '@temporalio/activity';
import { mapInParallel } from '../../client/parallel.js';
import { isUuid } from '../../model/ids.js';
import type { RunnerGarbage } from '../../model/replay-contract.js';
import { cleanUp } from './clean-up.js';
import type { RunnerHost } from './host.js';
import type { ContainerMutex } from './step.js';

/** Stops and removes the jobs that are no longer assigned to this runner, and returns their uuids. */
export async function removeOrphans(
  host: RunnerHost,
  mutex: ContainerMutex,
  dryRun: boolean,
  signal: AbortSignal,
): Promise<string[]> {
  // List the jobs before asking the control process, so that a job which arrives in between is not removed.
  const present = new Set([
    ...(await readdir(host.jobsFolder)),
    ...(await host.containers.ofRunner(host.identity.uuid)),
  ]);
  const { containers } = await host.api.kept(signal);
  const orphans = [...present].filter((uuid) => isUuid(uuid, 'container') && !containers.includes(uuid));
  if (!dryRun) await mapInParallel(orphans, 4, (uuid) => mutex.run(uuid, signal, () => removeOrStop(host, uuid)));
  return orphans;
}

/** A runner gets no work until its orphans are dealt with, so files that one job made unremovable must not fail this. */
async function removeOrStop(host: RunnerHost, uuid: string): Promise<void> {
  try {
    await cleanUp(host, uuid);
  } catch (error) {
    await host.containers.kill(await host.containers.nameOf(uuid), 'SIGKILL');
    log.warn('What a job left behind cannot be removed yet', { uuid, error });
  }
}

export async function collectRunnerGarbage(
  host: RunnerHost,
  mutex: ContainerMutex,
  dryRun: boolean,
  signal: AbortSignal,
): Promise<RunnerGarbage> {
  const scratch = await removeOrphans(host, mutex, dryRun, signal);
  const { images } = await host.api.kept(signal);
  return { name: host.identity.name, scratch, images: await host.images.prune(new Set(images), dryRun) };
}
