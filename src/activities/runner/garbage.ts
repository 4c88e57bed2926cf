import { readdir } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '@temporalio/activity';
import { mapInParallel } from '../../client/parallel.js';
import { isUuid } from '../../model/ids.js';
import type { RunnerGarbage } from '../../model/replay-contract.js';
import { cleanUp } from './clean-up.js';
import type { RunnerHost } from './host.js';
import type { ContainerMutex } from './step.js';

const SWEEP_MS = 30_000;

/** Stops and removes the jobs that are no longer assigned to this runner, and returns their uuids. */
export async function removeOrphans(
  host: RunnerHost,
  mutex: ContainerMutex,
  dryRun: boolean,
  signal: AbortSignal,
  among: (uuid: string) => boolean = () => true,
): Promise<string[]> {
  // List the jobs before asking the control process, so that a job which arrives in between is not removed.
  const present = new Set([
    ...(await readdir(host.jobsFolder)),
    ...(await host.containers.ofRunner(host.identity.uuid)),
  ]);
  const { containers } = await host.api.kept(signal);
  const orphans = [...present].filter((uuid) => isUuid(uuid, 'container') && !containers.includes(uuid) && among(uuid));
  if (!dryRun) await mapInParallel(orphans, 4, (uuid) => mutex.run(uuid, signal, () => removeOrStop(host, uuid)));
  return orphans;
}

/**
 * A job's own clean-up is given up when the runner is slow to answer, and that of an orphan when Docker fails. So a
 * folder on which no step works at two looks in a row is checked with the control process. Runs until the signal aborts.
 */
export async function sweepOrphans(host: RunnerHost, mutex: ContainerMutex, signal: AbortSignal): Promise<never> {
  for (let earlier: string[] = []; ; await sleep(SWEEP_MS, undefined, { signal })) {
    const idle = (await readdir(host.jobsFolder).catch(() => [])).filter((uuid) => !mutex.isHeld(uuid));
    const suspects = idle.filter((uuid) => earlier.includes(uuid));
    // After a fault, the next look tries again.
    if (suspects.length > 0)
      await removeOrphans(host, mutex, false, signal, (uuid) => suspects.includes(uuid)).catch(() => {});
    earlier = idle.filter((uuid) => !suspects.includes(uuid));
  }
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
