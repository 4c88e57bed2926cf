import { setTimeout as sleep } from 'node:timers/promises';
import { ApiError } from '../../client/errors.js';
import { dockerName } from '../../model/ids.js';
import { noteOpenFiles } from './checkpoints.js';
import type { LeasedContainer, RunnerHost } from './host.js';
import { noteOwnSignal } from './interruption.js';
import { WatchedJob } from './watched-job.js';

const REPORT_AGAIN_MS = 1000;

/** Has the job stopped if it fills a disk. `isAdopted` says that it has been running for some time. */
export function watchForFilling(host: RunnerHost, job: LeasedContainer, isAdopted: boolean): void {
  const stop = (disk: string, message: string) => stopFiller(host, job, disk, message);
  host.diskWatch.watch(new WatchedJob(host, job, isAdopted, stop));
}

/** The reason is recorded first. A job that was killed any sooner could be taken for lost, and be run again. */
async function stopFiller(host: RunnerHost, job: LeasedContainer, disk: string, message: string): Promise<void> {
  const report = () =>
    host.api.reportBreach(job.lease, { kind: 'capacity', message, disk }, new AbortController().signal).then(
      () => true,
      // A refusal means that the lease has ended.
      (error) => error instanceof ApiError && error.status < 500,
    );
  while (!(await report())) await sleep(REPORT_AGAIN_MS);
  // If one of these fails, the container's workflow kills it.
  await noteOpenFiles(host, job).catch(() => {});
  await noteOwnSignal(job.scratch, 'any').catch(() => {});
  await host.containers.kill(dockerName(job.container), 'SIGKILL').catch(() => {});
}
