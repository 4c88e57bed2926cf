import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Scratch } from '../files/scratch.js';
import { readOrEmpty } from '../proc.js';
import { CGROUP_ROOT } from './cgroup-use.js';
import type { DockerEngine } from './engine.js';

// On cgroup v2, Docker's OOMKilled can miss a kill just before the exit, and the container's cgroup goes with the exit.
// So each running job has a parent cgroup to itself, whose `memory.events` still has the kernel's count afterwards.
// Only root can remove a systemd slice, so the parents are numbered, and a later job takes over one that is free.

export interface CgroupHost {
  /** Docker's cgroup driver. */
  driver: string;
  root: string;
}

interface Claim {
  parent: string;
  /** Where the parent may be, which depends on how the daemon was started. */
  folders: string[];
  killsBefore: number;
  isRemovable: boolean;
}

const drivers = new WeakMap<DockerEngine, { driver: string; until: number }>();
/** The driver changes only if Docker is reconfigured, and asking is slow. */
const DRIVER_CACHE_MS = 10_000;

/** Undefined on cgroup v1, where Docker's own flag is used. */
export async function cgroupHostOf(engine: DockerEngine): Promise<CgroupHost | undefined> {
  if (!existsSync(join(CGROUP_ROOT, 'cgroup.controllers'))) return undefined;
  let known = drivers.get(engine);
  if (!known || known.until < Date.now()) {
    const { CgroupDriver } = await engine.json<{ CgroupDriver: string }>('GET', '/info');
    known = { driver: CgroupDriver, until: Date.now() + DRIVER_CACHE_MS };
    drivers.set(engine, known);
  }
  return { driver: known.driver, root: CGROUP_ROOT };
}

/**
 * Returns the job's `CgroupParent`: below the user's slice, and shared with no job that still has a scratch folder.
 * This is synchronous, so that two jobs cannot claim the same parent.
 */
export function claimCgroup(host: CgroupHost | undefined, scratch: Scratch, slice: string, runnerUuid: string): string {
  if (host?.driver !== 'systemd' && host?.driver !== 'cgroupfs') return slice;
  const jobsFolder = dirname(scratch.folder);
  const others = readdirSync(jobsFolder)
    .map((uuid) => new Scratch(jobsFolder, uuid))
    .filter(({ folder }) => folder !== scratch.folder);
  const taken = new Set(others.map((other) => claimOf(other)?.parent));
  const isSystemd = host.driver === 'systemd';
  for (let number = 0; ; number++) {
    // Several runners may share a machine.
    const name = `job${number}_${runnerUuid.slice(-8)}`;
    const parent = isSystemd ? slice.replace(/\.slice$/, `-${name}.slice`) : `${slice}/${name}`;
    if (taken.has(parent)) continue;
    const uid = process.getuid?.();
    // A rootless daemon's slices are below its user's manager. With cgroupfs, the path starts beside containerd's own.
    const bases = ['', isSystemd ? `user.slice/user-${uid}.slice/user@${uid}.service` : 'system.slice'];
    const folders = bases.map((base) => join(host.root, base, isSystemd ? slicePath(parent) : parent));
    const claim: Claim = { parent, folders, killsBefore: killsIn(folders), isRemovable: !isSystemd };
    writeFileSync(scratch.cgroupRecord, JSON.stringify(claim));
    return parent;
  }
}

/** Whether the kernel has killed one of the job's processes for lack of memory. False if its count cannot be read. */
export function hadOomKill(scratch: Scratch): boolean {
  const claim = claimOf(scratch);
  return claim !== undefined && killsIn(claim.folders) > claim.killsBefore;
}

/** Removes the job's parent cgroup if the runner may. One that stays is taken over by a later job. */
export async function releaseCgroup(scratch: Scratch): Promise<void> {
  const claim = claimOf(scratch);
  for (const folder of claim?.isRemovable ? claim.folders : []) await rmdir(folder).catch(() => {});
}

/** systemd puts `a-b.slice` at `a.slice/a-b.slice`. */
function slicePath(slice: string): string {
  const parts = slice.replace(/\.slice$/, '').split('-');
  return parts.map((_, index) => `${parts.slice(0, index + 1).join('-')}.slice`).join('/');
}

function killsIn(folders: string[]): number {
  const counts = folders.map((folder) => /^oom_kill (\d+)$/m.exec(readOrEmpty(join(folder, 'memory.events')))?.[1]);
  return counts.reduce((sum, count) => sum + Number(count ?? 0), 0);
}

function claimOf(scratch: Scratch): Claim | undefined {
  try {
    return JSON.parse(readFileSync(scratch.cgroupRecord, 'utf8')) as Claim;
  } catch {
    return undefined;
  }
}
