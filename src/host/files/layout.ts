import { join } from 'node:path';
import { enclosingTarget, isWithin, parentOf } from '../../model/paths.js';
import { JobFailure } from '../../model/requests/failure.js';
import {
  type CollectionMount,
  type GitObjectMount,
  isWritable,
  type ResolvedMount,
  type ResolvedMounts,
  type SecretMounts,
} from '../../model/requests/mounts.js';
import { type HostRoot, rootAbove } from '../../model/runners/host-roots.js';
import type { Scratch } from './scratch.js';

export interface Bind {
  source: string;
  target: string;
  readOnly: boolean;
  /** Set if Docker has the source as a volume, of which `file` may be the only part to mount. */
  volume?: { name: string; file: string | undefined };
}

export interface MountPlacement extends Bind {
  mount: ResolvedMount;
  /**
   * `shared`: bound straight from the cache or the host. `own`: bound from the job's folder. `inside`: copied into the writable
   * mount above it, so that the job can rename or remove it. `alias`: another name for a place in some other mount.
   * `tmpfs`: Docker's to make, and gone when the job exits.
   */
  how: 'shared' | 'own' | 'inside' | 'alias' | 'tmpfs';
  secret: boolean;
  /** For a path on the host: the root that it lies under, as the settings spell it. */
  root?: string;
}

export type CachedMount = CollectionMount | GitObjectMount;
export const isCached = (mount: ResolvedMount): mount is CachedMount =>
  mount.kind === 'collection' || mount.kind === 'git_tree';

export interface Mounted {
  mounts: ResolvedMounts;
  secret_mounts: SecretMounts;
  output_path: string | null;
  checkpoint_path: string | null;
  metrics_path?: string | null;
  runtime_constraints: { host_folders: boolean };
  /** The runner's host folders, by name. */
  folders: Record<string, Bind>;
  roots?: readonly HostRoot[];
  /** What `{user}` stands for in the roots. */
  user?: string;
  /** The folder of Berth's tools. */
  tools?: string;
}

/**
 * Where each mount of a job lies on the runner. The layout depends on the mounts alone, so every activity computes the
 * same one.
 */
export class Layout {
  /** Ordered so that a nested mount comes after the mounts that contain it. */
  readonly placements = new Map<string, MountPlacement>();
  readonly stdin: MountPlacement | undefined;
  /** The paths in the container that stdout and stderr are redirected to. */
  readonly streamFiles: string[];

  constructor(job: Mounted, scratch: Scratch, cachedPath: (mount: CachedMount) => string) {
    const mounts: ResolvedMounts = { ...usualFolders(job), ...job.mounts, ...job.secret_mounts };
    const rootOf = (path: string) => rootAbove(path, job.roots ?? [], job.user);
    const isLeftOut = (mount: ResolvedMount | undefined) =>
      mount?.kind === 'host' && mount.optional && !rootOf(String(mount.path));
    const targets = Object.keys(mounts)
      .filter((target) => target.startsWith('/') && !isLeftOut(mounts[target]))
      .sort();
    const all = new Set(targets);
    const holders = new Set(targets.map((target) => enclosingTarget(parentOf(target), all)));
    const pointedAt = [
      job.output_path ?? '',
      job.checkpoint_path ?? '',
      job.metrics_path ?? '',
      ...Object.values(mounts).flatMap((mount) => (mount.kind === 'file' ? mount.path : [])),
    ];

    const place = (target: string, mount: ResolvedMount, name: string): MountPlacement => {
      const readOnly = !isWritable(mount);
      const secret = target in job.secret_mounts;
      const own: MountPlacement = { target, mount, readOnly, secret, how: 'own', source: join(scratch.mounts, name) };
      if (mount.kind === 'file') return { ...own, how: 'alias' };
      if (mount.kind === 'tools') return { ...own, how: 'shared', source: String(job.tools) };
      if (mount.kind === 'host' && mount.path) {
        const root = rootOf(mount.path);
        if (!root) throw new JobFailure('not_on_runner', `${mount.path} is under none of the runner's host_roots`);
        return { ...own, how: 'shared', source: mount.path, readOnly: readOnly || root.readOnly, root: root.path };
      }
      if (mount.kind === 'host') {
        const folder = Object.entries(job.folders).find(([name]) => name === mount.name)?.[1];
        if (!folder) throw new JobFailure('runner', `the runner no longer has the host folder ${mount.name}`);
        return { ...own, how: 'shared', source: folder.source, readOnly: readOnly || folder.readOnly };
      }
      // A nested mount needs a mount point, which must not be created in the cache's shared copy.
      if (isCached(mount) && readOnly)
        return holders.has(target) ? own : { ...own, how: 'shared', source: cachedPath(mount) };
      if (mount.kind === 'tmp' && mount.device_type === 'ram') {
        const runnerNeedsIt =
          holders.has(target) || pointedAt.some((path) => path && (isWithin(path, target) || isWithin(target, path)));
        return runnerNeedsIt ? { ...own, source: join(scratch.inMemory, name) } : { ...own, how: 'tmpfs' };
      }
      const above = this.enclosing(parentOf(target));
      // A secret gets a mount of its own, so that the job cannot rename or hard-link it into the output.
      if (mount.kind === 'tmp' || mount.kind === 'keep' || secret || !above || above.readOnly || above.how === 'alias')
        return own;
      return { ...own, how: 'inside', readOnly: false, source: pathIn(above, target) };
    };

    targets.forEach((target, index) => {
      this.placements.set(target, place(target, mounts[target] as ResolvedMount, String(index)));
    });
    this.streamFiles = [mounts.stdout, mounts.stderr].flatMap((mount) => (mount?.kind === 'file' ? mount.path : []));
    this.stdin = mounts.stdin && place('stdin', mounts.stdin, 'stdin');
    for (const alias of [...this.placements.values(), this.stdin]) {
      const real = alias?.mount.kind === 'file' && this.enclosing(alias.mount.path);
      if (alias?.mount.kind === 'file' && real)
        Object.assign(alias, { source: pathIn(real, alias.mount.path), readOnly: real.readOnly });
    }
  }

  get binds(): MountPlacement[] {
    return [...this.placements.values()].filter(({ how }) => how !== 'inside' && how !== 'tmpfs');
  }

  /** The `tmp` mounts that are placed this way, with their capacity, which is 0 for no limit. */
  scratchSpaces(how: 'own' | 'tmpfs'): (Bind & { capacity: number })[] {
    return [...this.placements.values()].flatMap((placement) =>
      placement.how === how && placement.mount.kind === 'tmp'
        ? { ...placement, capacity: placement.mount.capacity ?? 0 }
        : [],
    );
  }

  enclosing(containerPath: string): MountPlacement | undefined {
    return this.placements.get(enclosingTarget(containerPath, this.placements) ?? '');
  }

  /**
   * The path of a hard link to the file that a stream is redirected to. The hard link lies beside the file's mount: on
   * the same file system, but out of the job's reach. The job could replace the file's own name with a symbolic link to
   * anywhere.
   */
  redirect(stream: string, containerPath: string): string {
    let root = this.enclosing(containerPath);
    while (root?.how === 'inside') root = this.enclosing(parentOf(root.target));
    return `${root?.source}.${stream}`;
  }
}

/** The default host folders, except those that conflict with one of the job's own mounts. */
function usualFolders({ runtime_constraints, folders, mounts, secret_mounts }: Mounted): ResolvedMounts {
  if (!runtime_constraints.host_folders) return {};
  const own = Object.keys({ ...mounts, ...secret_mounts });
  const free = Object.entries(folders).filter(
    ([, { target }]) => !own.some((path) => isWithin(path, target) || isWithin(target, path)),
  );
  return Object.fromEntries(free.map(([name, { target }]) => [target, { kind: 'host', name }]));
}

/** Where a path of the container, which lies in this placement, is on the runner. */
export function pathIn(placement: Bind, containerPath: string): string {
  return placement.source + containerPath.slice(placement.target.length);
}
