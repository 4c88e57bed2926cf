import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { statsOf } from '../../host/docker/activity.js';
import { type Cgroup, cgroupOf, cpuSecondsOf, peakMemoryOf, type Use, useOf } from '../../host/docker/cgroup-use.js';
import { dockerName } from '../../model/ids.js';
import type { LeasedContainer, RunnerHost } from './host.js';

/** How often the peak memory is read from the kernel. A job that ends sooner costs nothing. */
const LOOK_MS = 2000;
const SHORTEST_GAP_MS = 10_000;
const LONGEST_GAP_MS = 3600_000;
/** The shortest gap for a job without a GPU, once a reading has shown it asleep and for as long as it stays so. */
const ASLEEP_GAP_MS = 60_000;
/** A peak that has grown by this factor is reported at once, since the cgroup is gone when the job exits. */
const NOTABLE_GROWTH = 1.02;

/** Readings that fall due together share one connection. */
const inTurn = pLimit(1);
let sharedLook: Promise<void> | undefined;

/** All jobs wait for one timer, since waking the process costs more than looking at a job. */
function nextLook(): Promise<void> {
  sharedLook ??= sleep(LOOK_MS, undefined, { ref: false }).then(() => {
    sharedLook = undefined;
  });
  return sharedLook;
}

/**
 * Samples a job's resource use, until it has stopped or the signal aborts. The interval grows with the job's age, so a
 * month takes about 800 readings.
 */
export async function takeReadings(
  host: RunnerHost,
  job: LeasedContainer,
  hasStopped: () => boolean,
  signal: AbortSignal,
): Promise<void> {
  const startedAt = Date.parse(job.container.started_at ?? new Date().toISOString());
  let cgroup: Cgroup | undefined;
  let cpu: number | undefined;
  let peak = 0;
  let last = { at: 0, gap: 0, peak, cpu, isAsleep: false };
  for (await sleep(LOOK_MS, undefined, { signal }); !signal.aborted && !hasStopped(); await nextLook()) {
    const waited = Date.now() - last.at;
    if (waited >= last.gap) cgroup ??= await cgroupOf(host.engine, dockerName(job.container)).catch(() => undefined);
    if (cgroup) {
      const before = cpu;
      cpu = cpuSecondsOf(cgroup);
      // A job that has not run cannot have taken more memory.
      if (cpu === undefined || cpu !== before) peak = Math.max(peak, peakMemoryOf(cgroup) ?? 0);
    }
    const isAsleep = cpu !== undefined && cpu === last.cpu && job.container.gpu_uuids.length === 0;
    const isDue = waited >= Math.max(last.gap, isAsleep && last.isAsleep ? ASLEEP_GAP_MS : 0);
    if (!isDue && peak <= last.peak * NOTABLE_GROWTH) continue;
    await takeReading(host, job, cgroup, peak || null, signal);
    const at = Date.now();
    const gap = Math.min(Math.max((at - startedAt) / 5, SHORTEST_GAP_MS), LONGEST_GAP_MS);
    last = { at, gap, peak, cpu, isAsleep };
  }
}

async function takeReading(
  host: RunnerHost,
  { container, lease }: LeasedContainer,
  cgroup: Cgroup | undefined,
  peak_ram: number | null,
  signal: AbortSignal,
): Promise<void> {
  const use = (cgroup && useOf(cgroup)) ?? (await useByDocker(host, dockerName(container), signal));
  if (!use) return;
  const cards = host.gpus.devices.filter(({ uuid, profile }) => container.gpu_uuids.includes(uuid) && !profile);
  const gpus = cards.length > 0 ? await host.gpus.useOf(cards).catch(() => undefined) : undefined;
  const reading = {
    ...use,
    peak_ram,
    gpu_percent: gpus?.percent ?? null,
    gpu_memory: gpus?.memory ?? null,
    gpu_memory_total: gpus?.memoryTotal ?? null,
  };
  await inTurn(() => host.api.saveReading(lease, reading, signal)).catch(() => {});
}

async function useByDocker(host: RunnerHost, name: string, signal: AbortSignal): Promise<Use | undefined> {
  const stats = await statsOf(host.engine, name, signal);
  if (!stats?.memory_stats.usage) return undefined;
  const { usage, stats: { inactive_file = 0, total_inactive_file = inactive_file } = {} } = stats.memory_stats;
  return { cpu_seconds: stats.cpu_stats.cpu_usage.total_usage / 1e9, ram: Math.max(usage - total_inactive_file, 0) };
}
