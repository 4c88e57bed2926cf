import { formatSize, plural } from '../units.js';
import type { Container, Reading } from './records.js';

/** What a container used, up to its last reading, beside what it was given. */
export interface ResourceUse {
  /** How much of the run the readings cover. */
  measured_seconds: number;
  ram: number;
  peak_ram: number;
  /** `kernel`: its high-water marks, without page cache. `samples`: the highest reading. `limit`: the job ran out. */
  peak_ram_from: 'kernel' | 'samples' | 'limit';
  /** 0 for no limit. */
  vcpus: number;
  mean_vcpus: number;
  gpus: number;
  /** The mean of the samples, weighted by time. Null without a whole GPU. */
  mean_gpu_percent: number | null;
  /** The highest sample, and what its GPUs have. Null without a whole GPU, and from an older runner. */
  peak_gpu_memory: number | null;
  gpu_memory: number | null;
}

/** Null if there is no reading, as for a job that ended within two seconds. */
export function resourceUseOf(container: Container, readings: readonly Reading[]): ResourceUse | null {
  const last = readings.at(-1);
  const {
    started_at,
    failure,
    warnings,
    gpu_uuids,
    runtime_constraints: { ram, vcpus },
  } = container;
  if (!last || !started_at) return null;
  const secondsAt = (reading?: Reading) => (reading ? Date.parse(reading.taken_at) - Date.parse(started_at) : 0) / 1000;

  let [marked, sampled, gpuSum, gpuSeconds] = [0, 0, 0, 0];
  for (const [index, reading] of readings.entries()) {
    [marked, sampled] = [Math.max(marked, reading.peak_ram ?? 0), Math.max(sampled, reading.ram)];
    if (reading.gpu_percent === null) continue;
    const seconds = secondsAt(reading) - secondsAt(readings[index - 1]);
    [gpuSum, gpuSeconds] = [gpuSum + reading.gpu_percent * seconds, gpuSeconds + seconds];
  }
  const gpuMemory = readings.flatMap(({ gpu_memory }) => gpu_memory ?? []);
  const ranOut = [failure, ...warnings].some((event) => event?.kind === 'out_of_memory');
  return {
    measured_seconds: secondsAt(last),
    ram,
    peak_ram: ranOut ? ram : marked || sampled,
    peak_ram_from: ranOut ? 'limit' : marked ? 'kernel' : 'samples',
    vcpus,
    mean_vcpus: secondsAt(last) > 0 ? last.cpu_seconds / secondsAt(last) : 0,
    gpus: gpu_uuids.length,
    mean_gpu_percent: gpuSeconds > 0 ? gpuSum / gpuSeconds : null,
    peak_gpu_memory: gpuMemory.length > 0 ? Math.max(...gpuMemory) : null,
    gpu_memory: readings.findLast(({ gpu_memory_total }) => gpu_memory_total)?.gpu_memory_total ?? null,
  };
}

const PEAK_SOURCES = { kernel: '', samples: ' (sampled)', limit: ' (it ran out)' };

/** A label and a sentence for each resource. */
export function describeUse(use: ResourceUse): [string, string][] {
  const cores = use.vcpus ? `of ${plural(use.vcpus, 'core')}` : 'cores';
  const rows: [string, string][] = [
    ['Peak memory', `${formatSize(use.peak_ram)} of ${formatSize(use.ram)}${PEAK_SOURCES[use.peak_ram_from]}`],
    [
      'CPU use',
      `${use.mean_vcpus.toFixed(2)} ${cores}, on average over its first ${Math.round(use.measured_seconds)} s`,
    ],
  ];
  if (use.mean_gpu_percent !== null)
    rows.push(['GPU use', `${Math.round(use.mean_gpu_percent)}% of ${plural(use.gpus, 'GPU')}, on average (sampled)`]);
  if (use.peak_gpu_memory !== null && use.gpu_memory)
    rows.push(['Peak GPU memory', `${formatSize(use.peak_gpu_memory)} of ${formatSize(use.gpu_memory)} (sampled)`]);
  return rows;
}
