import { setTimeout as sleep } from 'node:timers/promises';
import { bytesUnder } from '../../host/files/usage.js';
import { formatSize } from '../../model/units.js';
import type { LeasedContainer, RunnerHost } from './host.js';

const SHORTEST_PAUSE_MS = 1000;
/**
 * Pause this many times as long as a measurement took, so that measuring a large tree uses at most a twentieth of the
 * time.
 */
const PAUSE_PER_MEASURE = 20;

/** Stops the job if a `tmp` mount holds more than its capacity. A plain folder has no size limit of its own. */
export async function checkCapacity(host: RunnerHost, job: LeasedContainer, signal: AbortSignal): Promise<boolean> {
  for (const { source, target, capacity } of limited(job)) {
    const used = await bytesUnder(source, signal);
    if (used <= capacity) continue;
    const message = `it wrote ${formatSize(used)} to ${target}, past that mount's capacity of ${formatSize(capacity)}`;
    await host.api.reportBreach(job.lease, { kind: 'capacity', message }, signal);
    return false;
  }
  return true;
}

/** Checks repeatedly until the signal aborts or the job is over its capacity. */
export async function watchCapacity(host: RunnerHost, job: LeasedContainer, signal: AbortSignal): Promise<void> {
  for (let took = 0; limited(job).length > 0; ) {
    await sleep(Math.max(took * PAUSE_PER_MEASURE, SHORTEST_PAUSE_MS), undefined, { signal });
    const start = Date.now();
    if (!(await checkCapacity(host, job, signal))) return;
    took = Date.now() - start;
  }
}

const limited = (job: LeasedContainer) => job.layout.scratchSpaces('own').filter(({ capacity }) => capacity > 0);
