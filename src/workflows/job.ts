import { isCancellation } from '@temporalio/workflow';
import type { ContainerProgress, Ending, Exit, Lease } from '../model/replay-contract.js';
import { isInterruption } from '../model/requests/failure.js';
import { control, failureOf, onControl, onRunner } from './proxies.js';

/**
 * Every running job sends heartbeats, and each is a write in Temporal. The timeout can be long because the runner's
 * workflow detects a restart or an outage sooner, and the job's activities are then started again.
 */
const RUN_OPTIONS = { heartbeatTimeout: '1m' } as const;
const HOLDER_TIMEOUT = { scheduleToStartTimeout: '5m' } as const;

/**
 * Runs the job's activities in order. Returns null if the job was held or stopped before it started.
 * `onExit` is called when the command has ended, and returns the latest progress.
 */
export async function runJob(
  runner: string,
  lease: Lease,
  job: ContainerProgress,
  onExit: () => ContainerProgress,
): Promise<Ending | null> {
  const { image } = job;
  if (job.needs.image) await syncImage(runner, lease, image);
  if (job.needs.mounts) await onRunner(runner, 'Stage the mounts').stageMounts(lease);
  if (job.needs.overlay) await onRunner(runner, 'Set up the overlay').setUpOverlay(lease);
  if (job.needs.peers) await onControl('Wait for the other nodes').awaitPeers(lease);
  const run = () => onRunner(runner, `Run ${image} on ${runner}`, RUN_OPTIONS).runContainer(lease);
  const saveCheckpoint = (exit: Exit | null) =>
    onRunner(runner, 'Save the last checkpoint').saveLastCheckpoint(lease, exit).catch(unlessCancelled);
  const capture = (exit: Exit | null) => onRunner(runner, 'Capture the output').captureOutput(lease, exit);

  let exit: Exit | 'no image' | null;
  try {
    exit = await run();
    // The image was removed from the runner after it was last synced.
    while (exit === 'no image') {
      await syncImage(runner, lease, image);
      exit = await run();
    }
  } catch (error) {
    // Docker or the machine failed under the job, whose files are still on the runner.
    const isInterrupted = !isCancellation(error) && isInterruption(failureOf(error).kind);
    if (isInterrupted && onExit().keepsFiles) {
      if (job.checkpoint) await saveCheckpoint(null);
      if (job.needs.output) await capture(null).catch(unlessCancelled);
    }
    throw error;
  }
  if (!exit) return null;
  if (!keepsFiles(onExit())) return { exit, output: null };
  if (job.checkpoint) await saveCheckpoint(exit);
  return { exit, output: job.needs.output ? await capture(exit) : null };
}

/** In histories of release 0.1, no stopped job keeps its files. */
export const keepsFiles = (progress: ContainerProgress) => progress.keepsFiles ?? progress.killAt === null;

/** For a step whose failure must not hide how the job itself ended. */
function unlessCancelled(error: unknown): void {
  if (isCancellation(error)) throw error;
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
