import { type Granted, type ResourceDefaults, type Scheduling, type Share, shareOf } from './constraints.js';
import type { Mounts, ResolvedMounts } from './mounts.js';

/** What a container needs of a runner. */
export interface Needs extends Share {
  /** It needs all of these. */
  features: string[];
  /** It needs any one of these, if there are any. */
  partitions: string[];
}

export const FEATURES = { ssd: 'ssd', keep: 'keep' } as const;

const DESCRIPTIONS: Record<string, string> = {
  [FEATURES.ssd]: 'scratch space on an SSD',
  [FEATURES.keep]: 'arv-mount, for its keep mount',
};

export const describeFeature = (feature: string) => DESCRIPTIONS[feature] ?? feature;

export function needsOf(
  granted: Granted,
  scheduling: Scheduling,
  mounts: Mounts | ResolvedMounts,
  defaults: ResourceDefaults,
): Needs {
  const features = new Set<string>();
  for (const mount of Object.values<Mounts[string] | ResolvedMounts[string]>(mounts)) {
    if (mount.kind === 'keep') features.add(FEATURES.keep);
    if (mount.kind === 'tmp' && mount.device_type === 'ssd') features.add(FEATURES.ssd);
  }
  return { ...shareOf(granted, defaults), features: [...features], partitions: scheduling.partitions ?? [] };
}
