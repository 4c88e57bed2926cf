import { InvalidInputError } from '../../client/errors.js';
import { imageFiles } from '../../host/docker/image-files.js';
import { ContainerView } from '../../host/files/container-view.js';
import { selectionOf } from '../../model/collections/glob.js';
import { scanTree } from '../../model/collections/scan.js';
import { dockerName } from '../../model/ids.js';
import { hasCode, Refusal } from '../../model/refusal.js';
import { JobFailure } from '../../model/requests/failure.js';
import { type LeasedContainer, type RunnerHost, withAccess } from './host.js';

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
