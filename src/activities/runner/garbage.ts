import { readdir } from 'node:fs/promises';
import { isUuid } from '../../model/ids.js';
import type { RunnerGarbage } from '../../model/steering.js';
import { cleanUp } from './clean-up.js';
import type { RunnerHost } from './host.js';
import type { Turns } from './step.js';

/** Removes what jobs that are no longer this runner's have left, and the images that nobody has needed for long. */
export async function collectRunnerGarbage(
  host: RunnerHost,
  turns: Turns,
  dryRun: boolean,
  signal: AbortSignal,
): Promise<RunnerGarbage> {
  // Listed before the control process is asked, so that a job which arrives in between is not on the list.
  const present = new Set([
    ...(await readdir(host.jobsFolder)),
    ...(await host.containers.ofRunner(host.identity.uuid)),
  ]);
  const kept = await host.api.kept(signal);
  const scratch = [...present].filter((uuid) => isUuid(uuid, 'container') && !kept.containers.includes(uuid));
  if (!dryRun) for (const uuid of scratch) await turns.take(uuid, signal, () => cleanUp(host, uuid));
  return { name: host.identity.name, scratch, images: await host.images.prune(new Set(kept.images), dryRun) };
}
