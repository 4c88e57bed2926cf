import { InvalidInputError } from '../../client/errors.js';
import { imageFiles } from '../../host/docker/image-files.js';
import { ContainerView } from '../../host/files/container-view.js';
import { selectionOf } from '../../model/collections/glob.js';
import { scanTree } from '../../model/collections/scan.js';
import { dockerName } from '../../model/ids.js';
import { hasCode, Refusal } from '../../model/refusal.js';
import type { Exit, Lease } from '../../model/replay-contract.js';
import { JobFailure } from '../../model/requests/failure.js';
import { type LeasedContainer, type RunnerHost, withAccess } from './host.js';
import type { JobStep } from './job-step.js';
import { orFail } from './step.js';

/** Stores what the job left at its output path, and returns the portable data hash. */
export async function captureOutput(host: RunnerHost, job: LeasedContainer, signal: AbortSignal): Promise<string> {
  const { container, scratch, layout } = job;
  // The job has set its output itself, or an earlier attempt of this activity has stored the output.
  if (container.output) return container.output;
  try {
    return await withAccess(host, scratch, async () => {
      const view = new ContainerView(layout, imageFiles(host.engine, dockerName(container)), scratch.copies);
      return host.api.saveOutput(
        job.lease,
        await scanTree(String(container.output_path), view, selectionOf(container.output_glob)),
        signal,
      );
    });
  } catch (error) {
    const cannot = (why: string) => new JobFailure('output', `the output cannot be captured: ${why}`);
    if (hasCode(error, 'ENAMETOOLONG')) throw cannot('a path in it is too long');
    throw error instanceof Refusal || error instanceof InvalidInputError ? cannot(error.message) : error;
  }
}

export function outputActivities(host: RunnerHost, jobStep: JobStep) {
  return {
    /** `exit` is null if Docker or the machine failed under the job. */
    captureOutput: (lease: Lease, exit: Exit | null): Promise<string> =>
      jobStep(lease, async (job, signal) => {
        const output = await orFail('capture the output', signal, () => captureOutput(host, job, signal));
        if (exit) await host.api.reportExit(lease, exit, signal);
        return output;
      }),
  };
}
