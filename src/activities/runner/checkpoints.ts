import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '@temporalio/activity';
import { isTransient } from '../../client/errors.js';
import { CheckpointApi } from '../../client/runner/checkpoints.js';
import { CheckpointFolder } from '../../host/checkpoints/folder.js';
import { Writers } from '../../host/checkpoints/writers.js';
import { DockerDownError } from '../../host/docker/engine.js';
import { dockerName } from '../../model/ids.js';
import { messageOf } from '../../model/refusal.js';
import type { Exit, Lease } from '../../model/replay-contract.js';
import { FINAL_ROUND } from '../../model/requests/checkpoints.js';
import { CheckpointSaver } from './checkpoint-saver.js';
import { fetchLeased, type LeasedContainer, type RunnerHost } from './host.js';
import { hasLostScratch, type JobStep } from './job-step.js';
import { step } from './step.js';

const TRIES = 3;
const RETRY_PAUSE_MS = 500;

export function checkpointActivities(host: RunnerHost, jobStep: JobStep) {
  /** Runs a round of saving. An error that lasts becomes a warning on the container, and never fails the job. */
  async function save(lease: Lease, round: number, signal: AbortSignal, work: () => Promise<void>): Promise<void> {
    for (let tries = 1; ; tries += 1) {
      try {
        return await work();
      } catch (error) {
        if (signal.aborted || isTransient(error) || (error instanceof DockerDownError && round !== FINAL_ROUND))
          throw error;
        if (tries === TRIES) {
          const problem = messageOf(error).replaceAll(host.jobsFolder, '');
          return new CheckpointApi(host.api.http, lease).report(round, null, problem, signal);
        }
      }
      await sleep(RETRY_PAUSE_MS, undefined, { signal });
      // Throws if the lease has ended.
      await host.api.assignment(lease, signal);
    }
  }

  return {
    /** Runs beside `runContainer`, and so not as a job step. */
    saveCheckpoint: (lease: Lease, round: number): Promise<void> =>
      step(async (outer) => {
        const name = await host.containers.nameOnceStarted(lease.uuid, outer);
        // The last saving covers a job that has exited, and must not be aborted by a late round.
        if (!(await host.containers.inspect(name))?.Running) return;
        await host.savings.run(lease.uuid, outer, async (signal) => {
          // An earlier attempt may have been unable to thaw the job.
          await host.containers.thaw(name);
          const job = await fetchLeased(host, lease, signal);
          // An empty checkpoint would replace the one that the next attempt begins from.
          if (hasLostScratch(job)) return;
          const saver = new CheckpointSaver(host, job, signal);
          await save(lease, round, signal, () => saver.saveRunning(round));
        });
      }),

    /** `exit` is null if Docker or the machine failed under the job. */
    saveLastCheckpoint: (lease: Lease, exit: Exit | null): Promise<void> =>
      jobStep(lease, (job, outer) =>
        host.savings.run(lease.uuid, outer, async (signal) => {
          await host.api.markExited(lease, signal);
          // Asked again, since marking the exit settles whether the job counts as stopped.
          if (exit?.code === 0 && !(await host.api.assignment(lease, signal)).interrupted) return;
          await save(lease, FINAL_ROUND, signal, () => new CheckpointSaver(host, job, signal).saveExited(exit));
        }),
      ),
  };
}

/**
 * Records which files of its checkpoint folder the job is writing, so that the last saving can tell the half-written
 * ones. Call it just before a signal, and name one that is not meant to stop the job.
 * It never throws, since the signal has to be sent regardless.
 */
export async function noteOpenFiles(
  host: RunnerHost,
  { container, layout, scratch }: LeasedContainer,
  signal?: number,
): Promise<void> {
  if (!container.checkpoint_path) return;
  try {
    const state = await host.containers.inspect(dockerName(container));
    const folder = new CheckpointFolder(container.checkpoint_path, layout, container.mounts);
    const writers = new Writers(host.engine, folder, scratch);
    if (state?.Running) await (signal ? writers.noteSignal(state.id, signal) : writers.noteStop(state.id));
  } catch (error) {
    log.warn("The job's open files cannot be listed", { error });
  }
}
