import { join } from 'node:path';
import { type CollectionMount, isWritable, type Mount, type Mounts } from '../../model/mounts.js';
import { enclosingTarget, parentOf } from '../../model/paths.js';

export interface Bind {
  source: string;
  target: string;
  readOnly: boolean;
}

export interface Placement extends Bind {
  mount: Mount;
  /**
   * `shared`: bound straight from the cache. `own`: bound from the job's folder. `inside`: copied into the writable
   * mount above it, so that the job can rename or remove it. `alias`: another name for a place in some other mount.
   */
  how: 'shared' | 'own' | 'inside' | 'alias';
}

/** Where each mount of a job lies on the runner. It follows from the mounts alone, so every step arrives at the same. */
export class Layout {
  /** Every mount comes after those that it lies in. */
  readonly placements = new Map<string, Placement>();
  readonly stdin: Placement | undefined;

  constructor(mounts: Mounts, folder: string, cachedPath: (mount: CollectionMount) => string) {
    const targets = Object.keys(mounts)
      .filter((target) => target.startsWith('/'))
      .sort();
    const all = new Set(targets);
    const holders = new Set(targets.map((target) => enclosingTarget(parentOf(target), all)));

    const place = (target: string, mount: Mount, name: string): Placement => {
      const readOnly = !isWritable(mount);
      const own: Placement = { target, mount, readOnly, how: 'own', source: join(folder, name) };
      if (mount.kind === 'file') return { ...own, how: 'alias' };
      // A mount inside needs a mount point, which the cache's copy must not get.
      if (mount.kind === 'collection' && readOnly) {
        return holders.has(target) ? own : { ...own, how: 'shared', source: cachedPath(mount) };
      }
      const above = this.enclosing(parentOf(target));
      if (mount.kind === 'tmp' || !above || above.readOnly || above.how === 'alias') return own;
      return { ...own, how: 'inside', readOnly: false, source: pathIn(above, target) };
    };

    targets.forEach((target, index) => {
      this.placements.set(target, place(target, mounts[target] as Mount, String(index)));
    });
    this.stdin = mounts.stdin && place('stdin', mounts.stdin, 'stdin');
    for (const alias of [...this.placements.values(), this.stdin]) {
      const real = alias?.mount.kind === 'file' && this.enclosing(alias.mount.path);
      if (alias?.mount.kind === 'file' && real) {
        Object.assign(alias, { source: pathIn(real, alias.mount.path), readOnly: real.readOnly });
      }
    }
  }

  get binds(): Placement[] {
    return [...this.placements.values()].filter(({ how }) => how !== 'inside');
  }

  enclosing(containerPath: string): Placement | undefined {
    return this.placements.get(enclosingTarget(containerPath, this.placements) ?? '');
  }
}

/** Where a path of the container, which lies in this placement, is on the runner. */
export function pathIn(placement: Bind, containerPath: string): string {
  return placement.source + containerPath.slice(placement.target.length);
}
