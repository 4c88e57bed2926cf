import { setTimeout as sleep } from 'node:timers/promises';
import { isHostFolder, usageOf } from '../../host/disks/job-usage.js';
import { statsOf } from '../../host/docker/activity.js';
import { bytesUnder } from '../../host/files/usage.js';
import { dockerName } from '../../model/ids.js';
import { formatSize } from '../../model/units.js';
import type { LeasedContainer, RunnerHost } from './host.js';

const CHECK_MS = 250;
const ROUTINE_GAP_MS = { least: 1000, most: 30_000 };
/**
 * Pause this many times as long as a measurement took, so that measuring a large tree uses little of the time. The
 * pause is shorter once the disks have lost more than the job may still write.
 */
const PAUSE_PER_MEASURE = { routine: 20, suspected: 2 };

/**
 * Stops the job if it has written more than its `disk`, or a `tmp` mount holds more than its capacity. A plain folder
 * has no size limit of its own. Returns how much more the job may write, which is negative if it was stopped.
 */
export async function checkCapacity(host: RunnerHost, job: LeasedContainer, signal: AbortSignal): Promise<number> {
  let allowance = Number.POSITIVE_INFINITY;
  for await (const { used, limit, message } of limitsOf(host, job, signal)) {
    allowance = Math.min(allowance, limit - used);
    if (allowance >= 0) continue;
    await host.api.reportBreach(job.lease, { kind: 'capacity', message }, signal);
    break;
  }
  return allowance;
}

/** Checks repeatedly until the signal aborts or the job is over a limit. A job that has not run is not measured. */
export async function watchCapacity(host: RunnerHost, job: LeasedContainer, signal: AbortSignal): Promise<void> {
  const { disk } = job.container.runtime_constraints;
  const limits = [...limitedMounts(job).map(({ capacity }) => capacity), ...(disk ? [disk] : [])];
  if (limits.length === 0) return;
  const consumed = () => host.diskWatch.disks.all.reduce((total, { bytes }) => total + bytes.consumed, 0);
  const hasMountInRam = limitedMounts(job).some(({ source }) => source.startsWith(job.scratch.inMemory));
  const began = performance.now();
  let allowance = limits.reduce((a, b) => Math.min(a, b));
  let last = { at: began, took: 0, consumed: consumed(), cpu: Number.NaN };
  while (allowance >= 0) {
    await sleep(CHECK_MS, undefined, { signal });
    const now = performance.now();
    // The routine checks catch a job that writes just as fast as something else deletes.
    const byAge = hasMountInRam ? 0 : Math.min((now - began) / 5, ROUTINE_GAP_MS.most);
    const gap =
      consumed() - last.consumed > allowance
        ? Math.max(last.took * PAUSE_PER_MEASURE.suspected, ROUTINE_GAP_MS.least)
        : Math.max(last.took * PAUSE_PER_MEASURE.routine, ROUTINE_GAP_MS.least, byAge);
    if (now - last.at < gap) continue;
    const consumedBefore = consumed();
    const stats = await statsOf(host.engine, dockerName(job.container), signal);
    const cpu = stats?.cpu_stats.cpu_usage.total_usage ?? Number.NaN;
    if (cpu !== last.cpu) allowance = await checkCapacity(host, job, signal).catch(() => allowance);
    last = { at: performance.now(), took: performance.now() - now, consumed: consumedBefore, cpu };
  }
}

async function* limitsOf(host: RunnerHost, job: LeasedContainer, signal: AbortSignal) {
  for (const { source, target, capacity } of limitedMounts(job)) {
    const used = await bytesUnder(source, signal);
    const message = `it wrote ${formatSize(used)} to ${target}, past that mount's capacity of ${formatSize(capacity)}`;
    yield { used, limit: capacity, message };
  }
  const { disk } = job.container.runtime_constraints;
  if (!disk) return;
  const { amounts = [] } = (await usageOf(host.engine, dockerName(job.container), job)) ?? {};
  const used = amounts.reduce((total, { place, bytes }) => total + (isHostFolder(place) ? 0 : bytes), 0);
  yield { used, limit: disk, message: `it wrote ${formatSize(used)} to disk, past its limit of ${formatSize(disk)}` };
}

const limitedMounts = (job: LeasedContainer) => job.layout.scratchSpaces('own').filter(({ capacity }) => capacity > 0);
