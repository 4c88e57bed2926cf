import { existsSync } from 'node:fs';
import type { Lease } from '../../model/replay-contract.js';
import { JobFailure } from '../../model/requests/failure.js';
import { blame } from './blame.js';
import { cleanUp } from './clean-up.js';
import type { LeasedContainer, RunnerHost } from './host.js';
import { fetchLeased } from './host.js';
import { currentReport } from './report.js';
import type { ContainerMutex } from './step.js';
import { step } from './step.js';

export type JobStep = ReturnType<typeof jobSteps>;

/** Makes the wrapper for activities that work on a job's files. Only one of them at a time runs for a container. */
export function jobSteps(host: RunnerHost, mutex: ContainerMutex) {
  return function jobStep<T>(
    lease: Lease,
    work: (job: LeasedContainer, signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    return step(async (outer) => {
      try {
        return await mutex.run(lease.uuid, outer, async (signal) => {
          const job = await fetchLeased(host, lease, signal);
          await matchScratchToRecord(host, job);
          return work(job, signal);
        });
      } catch (error) {
        if (!(error instanceof JobFailure)) throw error;
        // Report the runner's health first, so that the control process does not blame the job for a fault of the
        // machine. If this report fails, the next periodic one says the same.
        const report = await currentReport(host);
        await host.api.report(report, false, outer).catch(() => {});
        const job = report.problem ? undefined : await ifNotStarted(host, lease, error, outer);
        throw job ? await blame(host, job, error, outer) : error;
      }
    });
  };
}

/** The record and the scratch folder can disagree after a restore from a backup, or after the runner lost its disk. */
async function matchScratchToRecord(host: RunnerHost, job: LeasedContainer): Promise<void> {
  if (hasLostScratch(job))
    throw new JobFailure('runner', 'its files are no longer on its runner, as after a restore from a backup');
  // The job was started after the backup was made. Its mounts must not be built again under it.
  if (job.container.state === 'Locked' && existsSync(job.scratch.logShimRecord)) await cleanUp(host, job.lease.uuid);
}

/** The log folder is made before a container is marked Running, and stays until that has ended. */
export function hasLostScratch({ container, scratch }: LeasedContainer): boolean {
  return container.state === 'Running' && !existsSync(scratch.logs);
}

/** The job, if it failed to start for a reason that could lie in the request or in the machine. */
async function ifNotStarted(host: RunnerHost, lease: Lease, { kind }: JobFailure, signal: AbortSignal) {
  if (kind !== 'start' && kind !== 'runner') return undefined;
  const job = await fetchLeased(host, lease, signal).catch(() => undefined);
  return kind === 'start' || job?.container.state === 'Locked' ? job : undefined;
}
