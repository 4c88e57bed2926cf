import { WHOLE_CARD } from '../gpus/devices.js';
import type { Share } from '../requests/constraints.js';
import type { Limits } from '../sharing/limits.js';
import { formatSize, GIB, plural } from '../units.js';

/** The resources that a user holds, or that a job would add. */
export interface Use extends Share {
  milligpus: number;
  containers: number;
}

export const NO_USE: Use = { millicores: 0, ram: 0, milligpus: 0, containers: 0 };

export const QUOTAS = [
  { name: 'max_gpus', of: 'milligpus', unit: WHOLE_CARD, describe: (limit: number) => plural(limit, 'GPU') },
  { name: 'max_cores', of: 'millicores', unit: 1000, describe: (limit: number) => plural(limit, 'core') },
  { name: 'max_memory', of: 'ram', unit: 1, describe: (limit: number) => `${formatSize(limit)} of memory` },
  { name: 'max_containers', of: 'containers', unit: 1, describe: (limit: number) => plural(limit, 'container') },
] as const;

export function totalOf(uses: readonly Use[]): Use {
  const total = { ...NO_USE };
  for (const use of uses) for (const { of } of QUOTAS) total[of] += use[of];
  return total;
}

/** The first quota that would be exceeded by adding `more` to what is `held`. */
export function quotaPassed(
  limits: Limits,
  held: Use,
  more: Use,
): { of: (typeof QUOTAS)[number]['of']; text: string } | undefined {
  for (const { name, of, unit, describe } of QUOTAS) {
    const limit = limits[name];
    if (limit !== null && more[of] > 0 && held[of] + more[of] > Math.round(limit * unit))
      return { of, text: `quota of ${describe(limit)} (${name})` };
  }
  return undefined;
}

/** The storage quota, if the user is over it. What a job will write is not known, so it counts only afterwards. */
export function storagePassed({ max_storage }: Limits, stored: number): string | undefined {
  if (max_storage === null || stored <= max_storage) return undefined;
  return `quota of ${formatSize(max_storage)} of storage (max_storage); see "berth usage --storage"`;
}

/** One figure for fair share: a core counts as much as 8 GiB, or a tenth of a GPU. */
export function costOf({ millicores, ram, milligpus }: Omit<Use, 'containers'>): number {
  return millicores / 1000 + ram / (8 * GIB) + (10 * milligpus) / WHOLE_CARD;
}

export function decayed(amount: number, from: string, to: string, halfLifeSeconds: number): number {
  return amount * 0.5 ** (secondsBetween(from, to) / halfLifeSeconds);
}

/** The usage accrued by a constant cost between two times, decayed to the later time. */
export function accrued(cost: number, from: string, to: string, halfLifeSeconds: number): number {
  return ((cost - decayed(cost, from, to, halfLifeSeconds)) * halfLifeSeconds) / Math.LN2;
}

export const secondsBetween = (from: string, to: string) => Math.max(Date.parse(to) - Date.parse(from), 0) / 1000;
