import { setTimeout as sleep } from 'node:timers/promises';
import { statsOf } from '../../host/docker/activity.js';
import { memoryCgroupOf, peakMemoryOf } from '../../host/docker/peak-memory.js';
import { dockerName } from '../../model/ids.js';
import type { LeasedContainer, RunnerHost } from './host.js';

/** How often the peak memory is read from the kernel. A job that ends sooner costs nothing. */
const LOOK_MS = 2000;
const SHORTEST_GAP_MS = 10_000;
const LONGEST_GAP_MS = 3600_000;
/** A peak that has grown by this factor is reported at once, since the cgroup is gone when the job exits. */
const NOTABLE_GROWTH = 1.02;

/**
 * Samples a job's resource use, until the signal aborts. The interval grows with the job's age, so a month takes about
 * 800 readings.
 */
export async function takeReadings(host: RunnerHost, job: LeasedContainer, signal: AbortSignal): Promise<never> {
  const startedAt = Date.parse(job.container.started_at ?? new Date().toISOString());
  let cgroup: string | undefined;
  let [peak, reported, dueAt] = [0, 0, 0];
  for (;;) {
    await sleep(LOOK_MS, undefined, { signal });
    const isDue = Date.now() >= dueAt;
    if (isDue) cgroup ??= await memoryCgroupOf(host.engine, dockerName(job.container)).catch(() => undefined);
    if (cgroup) peak = Math.max(peak, peakMemoryOf(cgroup) ?? 0);
    if (!isDue && peak <= reported * NOTABLE_GROWTH) continue;
    await takeReading(host, job, peak || null, signal);
    reported = peak;
    dueAt = Date.now() + Math.min(Math.max((Date.now() - startedAt) / 5, SHORTEST_GAP_MS), LONGEST_GAP_MS);
  }
}

async function takeReading(
  host: RunnerHost,
  { container, lease }: LeasedContainer,
  peak_ram: number | null,
  signal: AbortSignal,
): Promise<void> {
  const stats = await statsOf(host.engine, dockerName(container), signal);
  if (!stats?.memory_stats.usage) return;
  const { usage, stats: { inactive_file = 0, total_inactive_file = inactive_file } = {} } = stats.memory_stats;
  const cards = host.gpus.devices.filter(({ uuid, profile }) => container.gpu_uuids.includes(uuid) && !profile);
  const gpus = cards.length > 0 ? await host.gpus.useOf(cards).catch(() => undefined) : undefined;
  const reading = {
    cpu_seconds: stats.cpu_stats.cpu_usage.total_usage / 1e9,
    ram: Math.max(usage - total_inactive_file, 0),
    peak_ram,
    gpu_percent: gpus?.percent ?? null,
    gpu_memory: gpus?.memory ?? null,
    gpu_memory_total: gpus?.memoryTotal ?? null,
  };
  await host.api.saveReading(lease, reading, signal).catch(() => {});
}
