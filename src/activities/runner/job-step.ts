import type { Lease } from '../../model/replay-contract.js';
import { JobFailure } from '../../model/requests/failure.js';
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
        return await mutex.run(lease.uuid, outer, async (signal) =>
          work(await fetchLeased(host, lease, signal), signal),
        );
      } catch (error) {
        // Report the runner's health first, so that the control process does not blame the job for a fault of the
        // machine. If this report fails, the next periodic one says the same.
        if (error instanceof JobFailure) await host.api.report(await currentReport(host), false, outer).catch(() => {});
        throw error;
      }
    });
  };
}
