import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '@temporalio/activity';
import { copyMetrics } from '../../host/files/metrics-copy.js';
import { Refusal } from '../../model/refusal.js';
import { type LeasedContainer, type RunnerHost, withAccess } from './host.js';

/** The file may not exist yet, or be replaced at any time, so it is polled and not watched. */
const LOOK_MS = 1000;

/**
 * Keeps the log's `metrics` stream up with the file that the job names. Call the result once the job has stopped, for
 * the last lines. No trouble with the file fails the job.
 */
export function followMetricsFile(
  host: RunnerHost,
  job: LeasedContainer,
  path: string,
  signal: AbortSignal,
): () => Promise<void> {
  appendFileSync(job.scratch.log('metrics'), '');
  const copy = () => copyMetrics(path, job.layout, job.scratch, job.log_limit);
  const stopped = new AbortController();
  async function follow(): Promise<never> {
    for (const either = AbortSignal.any([signal, stopped.signal]); ; ) {
      await sleep(LOOK_MS, undefined, { signal: either });
      await copy().catch(() => {});
    }
  }
  const following = follow().catch(() => {});
  return async () => {
    stopped.abort();
    await following;
    await withAccess(host, job.scratch, copy).catch((error) => {
      if (!(error instanceof Refusal)) log.warn('The metrics file cannot be read', { error });
    });
  };
}
