import { allPids, readOrEmpty } from '../proc.js';
import type { DockerEngine } from './engine.js';
import { inspectWhole } from './inventory.js';

export const CGROUP_ROOT = '/sys/fs/cgroup';

const field = (text: string, name: string) => Number(new RegExp(`^${name}:?\\s+(\\d+)`, 'm').exec(text)?.[1] ?? 0);

/** A container's cgroup. Version 1 has a folder for each controller, and version 2 one for all. */
export interface Cgroup {
  memory: string;
  cpuacct?: string;
}

export interface Use {
  cpu_seconds: number;
  /** Without the page cache that the kernel would drop first, as in `docker stats`. */
  ram: number;
}

/**
 * A running container's cgroup. Undefined if the runner cannot see it. The processes are searched, since the pid that
 * Docker reports may be that of another namespace.
 */
export async function cgroupOf(engine: DockerEngine, name: string): Promise<Cgroup | undefined> {
  const container = await inspectWhole(engine, name);
  if (!container?.State.Running) return undefined;
  const newestFirst = allPids().sort((a, b) => +b - +a);
  for (const pid of [container.State.Pid, ...newestFirst]) {
    const cgroup = cgroupIn(readOrEmpty(`/proc/${pid}/cgroup`), container.Id);
    if (cgroup) return cgroup;
  }
  return undefined;
}

/** Finds a container's cgroup in a process's list. The process may be in a child of it, which has only part of the job. */
export function cgroupIn(list: string, dockerId: string): Cgroup | undefined {
  if (!list.includes(dockerId)) return undefined;
  const pathOf = (controllers: string) =>
    new RegExp(`^\\d+:${controllers}:(.*?${dockerId}[^/\\n]*)`, 'm').exec(list)?.[1];
  const [memory, cpuacct, unified] = ['memory', '(?:cpu,)?cpuacct(?:,cpu)?', ''].map(pathOf);
  if (memory)
    return {
      memory: `${CGROUP_ROOT}/memory${memory}`,
      ...(cpuacct && { cpuacct: `${CGROUP_ROOT}/cpuacct${cpuacct}` }),
    };
  return unified ? { memory: `${CGROUP_ROOT}${unified}` } : undefined;
}

/** Undefined if the kernel's count cannot be read. */
export function cpuSecondsOf({ memory, cpuacct }: Cgroup): number | undefined {
  const seconds = cpuacct
    ? Number(readOrEmpty(`${cpuacct}/cpuacct.usage`)) / 1e9
    : field(readOrEmpty(`${memory}/cpu.stat`), 'usage_usec') / 1e6;
  return seconds || undefined;
}

/** The figures that Docker's statistics have, without the work of its daemons. Undefined if they cannot be read. */
export function useOf(cgroup: Cgroup): Use | undefined {
  const cpu_seconds = cpuSecondsOf(cgroup);
  const usage = Number(readOrEmpty(`${cgroup.memory}/${cgroup.cpuacct ? 'memory.usage_in_bytes' : 'memory.current'}`));
  if (!cpu_seconds || !usage) return undefined;
  const inactive = field(
    readOrEmpty(`${cgroup.memory}/memory.stat`),
    cgroup.cpuacct ? 'total_inactive_file' : 'inactive_file',
  );
  return { cpu_seconds, ram: Math.max(usage - inactive, 0) };
}

/**
 * The most memory that the cgroup is known to have needed: what its processes hold now, or the high-water mark of the
 * largest. The cgroup's own mark only caps this, since it counts the page cache of every file that the job touched.
 */
export function peakMemoryOf({ memory: cgroup }: Cgroup): number | null {
  const stat = readOrEmpty(`${cgroup}/memory.stat`);
  if (!stat) return null;
  const held = (field(stat, 'anon') || field(stat, 'total_rss')) + field(stat, 'shmem');
  let largest = 0;
  for (const pid of readOrEmpty(`${cgroup}/cgroup.procs`).split('\n').filter(Boolean)) {
    const status = readOrEmpty(`/proc/${pid}/status`);
    largest = Math.max(largest, (field(status, 'VmHWM') - field(status, 'RssFile')) * 1024);
  }
  const cap = Number(readOrEmpty(`${cgroup}/memory.peak`) || readOrEmpty(`${cgroup}/memory.max_usage_in_bytes`));
  return Math.max(held, Math.min(largest, cap || largest));
}
