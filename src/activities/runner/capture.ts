import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError, InvalidInputError } from '../../client/errors.js';
import { BLOCKS_GONE } from '../../model/collections/manifest.js';
import { whyUnstorable } from '../../model/collections/scan.js';
import { messageOf } from '../../model/refusal.js';
import type { Exit, Lease } from '../../model/replay-contract.js';
import { JobFailure } from '../../model/requests/failure.js';
import { backoffMs } from '../../model/requests/verdict.js';
import { type LeasedContainer, type RunnerHost, withAccess } from './host.js';
import type { JobStep } from './job-step.js';
import { storeOutput } from './store-output.js';

/** A capture that ends sooner frees the job's cores by ending the container, and so saves a call. */
const MARK_EXITED_AFTER_MS = 500;
const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 30_000;
/** Long enough for an admin to clear a disk that filled up on a Friday evening. */
const KEEP_TRYING_MS = 72 * 3600_000;
/** After this many errors on the runner's side, the files that still cannot be read are left out. */
const READ_TRIES = 3;

export function outputActivities(host: RunnerHost, jobStep: JobStep) {
  return {
    /** Returns the portable data hash. `exit` is null if Docker or the machine failed under the job. */
    captureOutput: (lease: Lease, exit: Exit | null): Promise<string> =>
      jobStep(lease, async (job, signal) => {
        // If this call fails, the cores and GPUs stay booked until the container ends.
        const markExited = () => host.api.markExited(lease, signal).catch(() => {});
        const timer = setTimeout(markExited, MARK_EXITED_AFTER_MS);
        try {
          // The job may have set its output itself, or an earlier attempt of this activity may have stored it.
          const output = job.container.output ?? (await storeWithRetries(host, job, exit !== null, signal));
          if (exit) await host.api.reportExit(lease, exit, signal);
          return output;
        } finally {
          clearTimeout(timer);
        }
      }),
  };
}

/** The scratch folder has the only copy of the job's work, and is removed once this returns or throws. */
async function storeWithRetries(
  host: RunnerHost,
  job: LeasedContainer,
  hasExited: boolean,
  signal: AbortSignal,
): Promise<string> {
  const { exited_at } = job.container;
  const giveUpAt = (exited_at ? Date.parse(exited_at) : Date.now()) + KEEP_TRYING_MS;
  for (let tries = 1, localErrors = 0; ; tries += 1) {
    try {
      const how = { hasExited, skipUnreadable: localErrors >= READ_TRIES, isFirstTry: tries === 1, signal };
      return await withAccess(host, job.scratch, () => storeOutput(host, job, how));
    } catch (error) {
      const hasLostLease = error instanceof ApiError && [401, 403].includes(error.status);
      if (signal.aborted || hasLostLease) throw error;
      // Another job's output with the same blocks may have been stored first, and purged. The next try sends them again.
      const isRefused = error instanceof InvalidInputError && error.message !== BLOCKS_GONE;
      const why = isRefused ? error.message : whyUnstorable(error);
      if (why) throw new JobFailure('output', `the output cannot be captured: ${why}`);
      if (Date.now() >= giveUpAt) throw new JobFailure('runner', `cannot capture the output: ${messageOf(error)}`);
      if (!(error instanceof ApiError)) localErrors += 1;
      // A full control disk may refuse this report too.
      await host.api.showOutputTrouble(job.lease, messageOf(error), signal).catch(() => {});
      await sleep(Math.min(backoffMs(tries, FIRST_PAUSE_MS), LONGEST_PAUSE_MS), undefined, { signal });
    }
  }
}
