import { readdir } from 'node:fs/promises';
import { mapInParallel } from '../../client/parallel.js';
import { isUuid } from '../../model/ids.js';
import type { RunnerGarbage } from '../../model/replay-contract.js';
import { cleanUp } from './clean-up.js';
import type { RunnerHost } from './host.js';
import type { Turns } from './step.js';

/** Stops and removes the jobs that are no longer this runner's, and returns their uuids. */
export async function clearStrays(
  host: RunnerHost,
  turns: Turns,
  dryRun: boolean,
  signal: AbortSignal,
): Promise<string[]> {
  // Listed before the control process is asked, so that a job which arrives in between is not on the list.
  const present = new Set([
    ...(await readdir(host.jobsFolder)),
    ...(await host.containers.ofRunner(host.identity.uuid)),
  ]);
  const { containers } = await host.api.kept(signal);
  const strays = [...present].filter((uuid) => isUuid(uuid, 'container') && !containers.includes(uuid));
  if (!dryRun) await mapInParallel(strays, 4, (uuid) => turns.take(uuid, signal, () => cleanUp(host, uuid)));
  return strays;
}

export async function collectRunnerGarbage(
  host: RunnerHost,
  turns: Turns,
  dryRun: boolean,
  signal: AbortSignal,
): Promise<RunnerGarbage> {
  const scratch = await clearStrays(host, turns, dryRun, signal);
  const { images } = await host.api.kept(signal);
  return { name: host.identity.name, scratch, images: await host.images.prune(new Set(images), dryRun) };
}
