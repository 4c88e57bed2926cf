import { readFileSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import type { DockerEngine } from './engine.js';
import { inspectWhole } from './inventory.js';

/** The kernel makes these files in memory, and a read through the thread pool would cost ten times as much. */
function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

const field = (text: string, name: string) => Number(new RegExp(`^${name}:?\\s+(\\d+)`, 'm').exec(text)?.[1] ?? 0);

/**
 * The folder of a running container's memory cgroup, in either version. Undefined if the runner cannot see it. The
 * processes are searched, since the pid that Docker reports may be that of another namespace.
 */
export async function memoryCgroupOf(engine: DockerEngine, name: string): Promise<string | undefined> {
  const container = await inspectWhole(engine, name);
  if (!container?.State.Running) return undefined;
  const newestFirst = (await readdir('/proc')).filter((entry) => /^\d+$/.test(entry)).sort((a, b) => +b - +a);
  for (const pid of [container.State.Pid, ...newestFirst]) {
    const groups = read(`/proc/${pid}/cgroup`);
    const v1 = /^\d+:memory:(.*)$/m.exec(groups)?.[1];
    const path = v1 === undefined ? /^0::(.*)$/m.exec(groups)?.[1] : `/memory${v1}`;
    if (path?.includes(container.Id)) return `/sys/fs/cgroup${path}`;
  }
  return undefined;
}

/**
 * The most memory that the cgroup is known to have needed: what its processes hold now, or the high-water mark of the
 * largest. The cgroup's own mark only caps this, since it counts the page cache of every file that the job touched.
 */
export function peakMemoryOf(cgroup: string): number | null {
  const stat = read(`${cgroup}/memory.stat`);
  if (!stat) return null;
  const held = (field(stat, 'anon') || field(stat, 'total_rss')) + field(stat, 'shmem');
  let largest = 0;
  for (const pid of read(`${cgroup}/cgroup.procs`).split('\n').filter(Boolean)) {
    const status = read(`/proc/${pid}/status`);
    largest = Math.max(largest, (field(status, 'VmHWM') - field(status, 'RssFile')) * 1024);
  }
  const cap = Number(read(`${cgroup}/memory.peak`) || read(`${cgroup}/memory.max_usage_in_bytes`));
  return Math.max(held, Math.min(largest, cap || largest));
}
