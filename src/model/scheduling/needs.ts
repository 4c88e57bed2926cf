import type { GpuAsk } from '../gpus/devices.js';
import { type Granted, type ResourceDefaults, type Scheduling, type Share, shareOf } from '../requests/constraints.js';
import type { Mount, Mounts, ResolvedMount, ResolvedMounts } from '../requests/mounts.js';
import type { Computation } from '../requests/reuse.js';
import { type HostRoot, rootAbove } from '../runners/host-roots.js';

/** What a container needs of a runner. */
export interface Needs extends Share {
  /** The runner must have all of these. */
  features: string[];
  /** The runner must be in one of these, unless the list is empty. */
  partitions: string[];
  /**
   * The container's `disk`, or else the total capacity of its disk mounts. The runner's disk has to be that large.
   */
  scratch: number;
  gpu: GpuAsk | null;
}

/** What a runner may have. A feature with a value is spelled `kind:value`. */
export const FEATURES = {
  ssd: 'ssd',
  keep: 'keep',
  overlay: 'overlay',
  /** Checkpoints and signals. A runner of release 0.1 has neither. */
  checkpoints: 'checkpoints',
  /** Ulimits, labels, tmpfs options and terminals. A runner of release 0.1 would ignore them. */
  dockerOptions: 'docker_options',
  /** Enforces `disk`. A runner of release 0.1 would ignore it. */
  diskLimit: 'disk_limit',
  /** Stages and stores links and modes. No job needs it, since other runners stage copies. */
  links: 'links',
  /** Looks for an image without pulling it. No job needs it. */
  imageLookup: 'image_lookup',
  /** Runs a job as a Unix account or a chosen user, and mounts Berth's tools. */
  accounts: 'accounts',
  platform: (platform: string) => `platform:${platform}`,
  named: (runner: string) => `name:${runner}`,
  numaNode: (id: number) => `numa:${id}`,
  folder: (name: string) => `folder:${name}`,
  writableFolder: (name: string) => `writable:${name}`,
  root: ({ path, readOnly }: HostRoot) => `${readOnly ? 'root' : 'writable_root'}:${path}`,
  /** Only a job has these three. A runner meets the first two with a root, and the last by its name. */
  path: (path: string) => `path:${path}`,
  writablePath: (path: string) => `writable_path:${path}`,
  notNamed: (runner: string) => `other_than:${runner}`,
  /** The disk of this host folder is nearly full just now. */
  fullFolder: (name: string) => `full:${name}`,
} as const;

const DESCRIPTIONS: Record<string, string> = {
  ssd: 'scratch space on an SSD',
  keep: 'arv-mount, for its keep mount',
  overlay: 'a working overlay link (see "berth net status")',
  checkpoints: 'Berth 0.2 or later, for its checkpoints or signals',
  docker_options: 'Berth 0.2 or later, for its ulimits, labels, tmpfs options or terminal',
  disk_limit: 'Berth 0.2 or later, for its disk limit',
  accounts: 'Berth 0.2 or later, for its account or user',
  path: 'one of its host_roots above',
  writable_path: 'a writable one of its host_roots above',
  other_than: 'a name other than',
  platform: "its image's platform,",
  name: 'the name',
  numa: 'NUMA node',
  folder: 'the host folder',
  writable: 'the writable host folder',
};

export const platformsIn = (features: readonly string[]) =>
  features.flatMap((feature) => /^platform:(.*)/.exec(feature)?.[1] ?? []);

export const rootsIn = (features: readonly string[]): HostRoot[] =>
  features.flatMap((feature) => {
    const [, writable, path] = /^(writable_)?root:(.*)/s.exec(feature) ?? [];
    return path ? { path, readOnly: !writable } : [];
  });

/** Whether a runner with these features has one that a job needs. */
export function meets(features: readonly string[], needed: string): boolean {
  if (features.includes(needed)) return true;
  const [kind, value] = partsOf(needed);
  if (kind === 'other_than') return !features.includes(FEATURES.named(value));
  if (kind !== 'path' && kind !== 'writable_path') return false;
  const root = rootAbove(value, rootsIn(features));
  return root !== undefined && (kind === 'path' || !root.readOnly);
}

function partsOf(feature: string): [kind: string, value: string] {
  const at = feature.indexOf(':');
  return at < 0 ? [feature, ''] : [feature.slice(0, at), feature.slice(at + 1)];
}

export const fullFoldersIn = (features: readonly string[]) =>
  features.flatMap((feature) => /^full:(.*)/.exec(feature)?.[1] ?? []);

export const lastingFeatures = (features: readonly string[]) => features.filter((one) => !one.startsWith('full:'));

/** A host folder that the container would write to, and that is nearly full on the runner. */
export function fullFolderFor({ features }: Needs, runner: { features: readonly string[] }): string | undefined {
  const writable = features.flatMap((feature) => /^writable:(.*)/.exec(feature)?.[1] ?? []);
  return writable.find((name) => runner.features.includes(FEATURES.fullFolder(name)));
}

export function describeFeature(feature: string): string {
  const [kind, value] = partsOf(feature);
  return [DESCRIPTIONS[kind] ?? kind, value].filter(Boolean).join(' ');
}

export function needsOf(
  granted: Granted,
  scheduling: Scheduling,
  mounts: Mounts | ResolvedMounts,
  defaults: ResourceDefaults,
  checkpointPath: string | null,
): Needs {
  const features = new Set<string>();
  if (scheduling.runner) features.add(FEATURES.named(scheduling.runner));
  for (const name of scheduling.exclude_runners ?? []) features.add(FEATURES.notNamed(name));
  if (scheduling.numa_node !== undefined) features.add(FEATURES.numaNode(scheduling.numa_node));
  if (granted.overlay) features.add(FEATURES.overlay);
  if (checkpointPath || scheduling.warning_signal || scheduling.stop_signal || scheduling.init)
    features.add(FEATURES.checkpoints);
  if (granted.ulimits || granted.tmpfs_options || granted.terminal || scheduling.labels)
    features.add(FEATURES.dockerOptions);
  if (granted.disk) features.add(FEATURES.diskLimit);
  if (granted.user) features.add(FEATURES.accounts);
  let scratch = 0;
  for (const mount of Object.values<Mount | ResolvedMount>(mounts)) {
    if (mount.kind === 'keep') features.add(FEATURES.keep);
    if (mount.kind === 'tools' || (mount.kind === 'host' && mount.path)) features.add(FEATURES.accounts);
    if (mount.kind === 'host' && mount.name)
      features.add((mount.writable ? FEATURES.writableFolder : FEATURES.folder)(mount.name));
    if (mount.kind === 'host' && mount.path && !mount.optional)
      features.add((mount.writable ? FEATURES.writablePath : FEATURES.path)(mount.path));
    if (mount.kind === 'tmp' && mount.device_type === 'ssd') features.add(FEATURES.ssd);
    if (mount.kind === 'tmp' && mount.device_type !== 'ram') scratch += mount.capacity ?? 0;
  }
  const partitions = scheduling.partitions ?? [];
  return {
    ...shareOf(granted, defaults),
    features: [...features],
    partitions,
    gpu: granted.gpu ?? null,
    scratch: Math.min(granted.disk ?? scratch, Number.MAX_SAFE_INTEGER),
  };
}

const MAX_CONTENTS = 10;

/** The image, and then some of the inputs: a runner that has them starts the job sooner. */
export function contentsOf({ container_image, mounts }: Computation): string[] {
  const inputs = Object.values(mounts).flatMap(
    (mount) => (mount.kind === 'collection' && mount.portable_data_hash) || [],
  );
  return [...new Set([container_image, ...inputs])].slice(0, MAX_CONTENTS);
}
