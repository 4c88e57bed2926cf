import { isCancellation } from '@temporalio/workflow';
import type { ContainerProgress, Ending, Lease } from '../model/replay-contract.js';
import { control, failureOf, onControl, onRunner } from './proxies.js';

/**
 * Each heartbeat is a write in Temporal, and there is one of these for every running job. They can be rare, since a
 * runner's restart or absence is noticed by its own workflow, and then the job's steps begin again.
 */
const WHILE_IT_RUNS = { heartbeatTimeout: '1m' } as const;
const HOLDER_TIMEOUT = { scheduleToStartTimeout: '5m' } as const;

/** The job's steps on its runner. Null if it was told not to start after all. `onExit` says whether to go on. */
export async function perform(
  runner: string,
  lease: Lease,
  job: ContainerProgress,
  onExit: () => boolean,
): Promise<Ending | null> {
  const { image } = job;
  const run = () => onRunner(runner, `Run ${image} on ${runner}`, WHILE_IT_RUNS).runContainer(lease);
  if (job.needs.image) await syncImage(runner, lease, image);
  if (job.needs.mounts) await onRunner(runner, 'Stage the mounts').stageMounts(lease);
  if (job.needs.overlay) await onRunner(runner, 'Set up the overlay').setUpOverlay(lease);
  if (job.needs.peers) await onControl('Wait for the other nodes').awaitPeers(lease);
  let exit = await run();
  // The runner had the image once, but somebody has removed it.
  while (exit === 'no image') {
    await syncImage(runner, lease, image);
    exit = await run();
  }
  if (!exit) return null;
  const capture = onExit() && job.needs.output;
  return { exit, output: capture ? await onRunner(runner, 'Capture the output').captureOutput(lease, exit) : null };
}

/** From the image's own source or, failing that, from another runner that has it. */
async function syncImage(runner: string, lease: Lease, image: string): Promise<void> {
  const sync = () => onRunner(runner, `Sync ${image}`).syncImage({ lease });
  try {
    await sync();
  } catch (error) {
    if (isCancellation(error) || failureOf(error).kind !== 'image') throw error;
    for (let without: string | undefined; ; ) {
      const holder = await control('Find a runner that has the image').findImageHolder(lease.uuid, without);
      if (!holder) throw error;
      if (await onRunner(holder.runner, `Hand over ${image}`, HOLDER_TIMEOUT).exportImage(holder.imageId)) break;
      without = holder.runner;
    }
    await sync();
  }
}
