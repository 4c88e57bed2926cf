import { isCancellation } from '@temporalio/workflow';
import type { ContainerProgress, Ending, Lease } from '../model/replay-contract.js';
import { control, failureOf, onControl, onRunner } from './proxies.js';

/**
 * Every running job sends heartbeats, and each is a write in Temporal. The timeout can be long because the runner's
 * workflow detects a restart or an outage sooner, and the job's activities are then started again.
 */
const RUN_OPTIONS = { heartbeatTimeout: '1m' } as const;
const HOLDER_TIMEOUT = { scheduleToStartTimeout: '5m' } as const;

/**
 * Runs the job's activities in order. Returns null if the job was held or stopped before it started.
 * `onExit` is called when the command exits, and returns whether to capture the output.
 */
export async function runJob(
  runner: string,
  lease: Lease,
  job: ContainerProgress,
  onExit: () => boolean,
): Promise<Ending | null> {
  const { image } = job;
  const run = () => onRunner(runner, `Run ${image} on ${runner}`, RUN_OPTIONS).runContainer(lease);
  if (job.needs.image) await syncImage(runner, lease, image);
  if (job.needs.mounts) await onRunner(runner, 'Stage the mounts').stageMounts(lease);
  if (job.needs.overlay) await onRunner(runner, 'Set up the overlay').setUpOverlay(lease);
  if (job.needs.peers) await onControl('Wait for the other nodes').awaitPeers(lease);
  let exit = await run();
  // The image was removed from the runner after it was last synced.
  while (exit === 'no image') {
    await syncImage(runner, lease, image);
    exit = await run();
  }
  if (!exit) return null;
  const capture = onExit() && job.needs.output;
  return { exit, output: capture ? await onRunner(runner, 'Capture the output').captureOutput(lease, exit) : null };
}

/** Fetches the image from its source or, failing that, from another runner that has it. */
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
