import { type Device, describeAsk, pickDevices, whyNotTogether } from '../gpus/devices.js';
import type { Share } from '../requests/constraints.js';
import { formatSize, plural } from '../units.js';
import { describeFeature, meets, type Needs } from './needs.js';

/** What a runner has, whether or not it is free. */
export interface RunnerOffer {
  name: string;
  capacity: Share;
  scratch: number;
  features: string[];
  partitions: string[];
  gpus: readonly Device[];
}

export const fits = (share: Share, room: Share) =>
  share.millicores <= room.millicores && share.ram <= room.ram && (!share.disk || share.disk <= (room.disk ?? 0));
export const cores = (share: Share) => plural(share.millicores / 1000, 'core');
export const memory = (share: Share) => `${formatSize(share.ram)} of memory`;
export const diskSpace = (share: Share) => `${formatSize(share.disk ?? 0)} of disk space`;

export function couldHold(runner: RunnerOffer, needs: Needs): boolean {
  return (
    fits(needs, runner.capacity) &&
    needs.scratch <= runner.scratch &&
    isInPartition(runner, needs) &&
    needs.features.every((feature) => meets(runner.features, feature)) &&
    pickDevices(needs.gpu, runner.gpus) !== undefined
  );
}

const AMOUNTS: {
  of(share: Share & { scratch: number }): number;
  describe(share: Share & { scratch: number }): string;
}[] = [
  { of: ({ millicores }) => millicores, describe: cores },
  { of: ({ ram }) => ram, describe: memory },
  { of: ({ scratch }) => scratch, describe: ({ scratch }) => `${formatSize(scratch)} of scratch space` },
];

/** Why none of these runners could hold the container even when idle. Undefined if one could, or there is none. */
export function whyNowhere(
  needs: Needs,
  all: readonly RunnerOffer[],
): { kind: 'lacking' | 'too_large'; reason: string } | undefined {
  if (all.length === 0 || all.some((runner) => couldHold(runner, needs))) return undefined;
  let runners = all.filter((runner) => isInPartition(runner, needs));
  if (runners.length === 0)
    return { kind: 'lacking', reason: `no runner is in the partition ${needs.partitions.join(' or ')}` };
  for (const feature of needs.features) {
    runners = runners.filter(({ features }) => meets(features, feature));
    if (runners.length === 0)
      return {
        kind: 'lacking',
        reason: `it needs ${describeFeature(feature)}, and no runner that it may use has that`,
      };
  }
  const { gpu } = needs;
  if (gpu && !runners.some(({ gpus }) => pickDevices(gpu, gpus))) {
    const rule = runners.map(({ gpus }) => whyNotTogether(gpu, gpus)).find(Boolean);
    const reason = `it needs ${describeAsk(gpu)}, and no runner that it may use has that`;
    return { kind: 'lacking', reason: rule ? `${reason}: ${rule}` : reason };
  }
  runners = runners.filter(({ gpus }) => pickDevices(gpu, gpus));
  const sizes = runners.map(({ name, capacity, scratch }) => ({ name, scratch, ...capacity }));
  for (const { of, describe } of AMOUNTS) {
    const largest = sizes.reduce((a, b) => (of(b) > of(a) ? b : a));
    if (of(needs) > of(largest))
      return {
        kind: 'too_large',
        reason: `it asks for ${describe(needs)}, and the largest runner (${largest.name}) has ${describe(largest)}`,
      };
  }
  return {
    kind: 'too_large',
    reason: `it asks for ${cores(needs)} and ${memory(needs)}, and no runner has all that it needs`,
  };
}

function isInPartition(runner: RunnerOffer, { partitions }: Needs): boolean {
  return partitions.length === 0 || partitions.some((name) => runner.partitions.includes(name));
}
