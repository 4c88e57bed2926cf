import { milligpusOf, pickDevices } from '../gpus/devices.js';
import { MIN_RAM, type ResourceDefaults } from '../requests/constraints.js';
import type { Limits } from '../sharing/limits.js';
import { MIB } from '../units.js';
import { couldHold, type RunnerOffer } from './fit.js';
import type { Needs } from './needs.js';

/**
 * The defaults for a GPU job: the same part of a machine's cores and memory as of its GPUs. Where machines differ, the
 * smallest share counts, so that the job can run on each. It stays within the user's quotas.
 */
export function withGpuShare(
  defaults: ResourceDefaults,
  needs: Needs,
  runners: readonly RunnerOffer[],
  { max_cores, max_memory }: Limits,
  nodes: number,
): ResourceDefaults {
  const shares = runners
    .filter((runner) => couldHold(runner, needs))
    .map(({ capacity, gpus }) => {
      const part = milligpusOf(pickDevices(needs.gpu, gpus) ?? []) / milligpusOf(gpus);
      return { cores: (capacity.millicores * part) / 1000, ram: capacity.ram * part };
    });
  if (!needs.gpu || shares.length === 0) return defaults;
  const cores = Math.min(...shares.map((share) => share.cores), (max_cores ?? Number.MAX_VALUE) / nodes);
  const ram = Math.min(...shares.map((share) => share.ram), (max_memory ?? Number.MAX_VALUE) / nodes);
  return {
    ...defaults,
    vcpus: Math.max(Math.floor(cores * 100) / 100, 0.01),
    ram: Math.max(Math.floor(ram / MIB) * MIB, MIN_RAM),
  };
}
