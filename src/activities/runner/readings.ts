import { setTimeout as sleep } from 'node:timers/promises';
import { statsOf } from '../../host/docker/activity.js';
import { dockerName } from '../../model/ids.js';
import type { LeasedContainer, RunnerHost } from './host.js';

const FIRST_MS = 2000;
const SHORTEST_GAP_MS = 10_000;
const LONGEST_GAP_MS = 3600_000;

/**
 * Samples a job's resource use for its plots, until the signal aborts. The interval grows with the job's age, so a
 * month takes 800 readings.
 */
export async function takeReadings(
  host: RunnerHost,
  { container, lease }: LeasedContainer,
  signal: AbortSignal,
): Promise<never> {
  const startedAt = Date.parse(container.started_at ?? new Date().toISOString());
  for (let gap = FIRST_MS; ; gap = Math.min(Math.max((Date.now() - startedAt) / 5, SHORTEST_GAP_MS), LONGEST_GAP_MS)) {
    await sleep(gap, undefined, { signal });
    const stats = await statsOf(host.engine, dockerName(container), signal);
    if (!stats?.memory_stats.usage) continue;
    const { usage, stats: { inactive_file = 0, total_inactive_file = inactive_file } = {} } = stats.memory_stats;
    const cards = host.gpus.devices
      .filter(({ uuid, profile }) => container.gpu_uuids.includes(uuid) && !profile)
      .map(({ uuid }) => uuid);
    const gpu_percent = cards.length > 0 ? await host.gpus.utilization(cards, []).catch(() => null) : null;
    const reading = {
      cpu_seconds: stats.cpu_stats.cpu_usage.total_usage / 1e9,
      ram: Math.max(usage - total_inactive_file, 0),
      gpu_percent,
    };
    await host.api.saveReading(lease, reading, signal).catch(() => {});
  }
}
