// This also runs in a helper container, where no package can be imported.
import { readdirSync, readFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { hasCode } from '../model/refusal.js';

const READS_IN_ONE_TURN = 256;

export const allPids = () => readdirSync('/proc').filter((name) => /^\d+$/.test(name));

/**
 * For files that the kernel makes in memory without waiting on a process. A read through the thread pool would cost ten
 * times as much, and on a busy machine wait for a core four times.
 */
export function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/**
 * A container's processes, as far as /proc shows them. They are found by their cgroup, since Docker's own pids may be
 * those of another namespace. Both versions of cgroups, under both of Docker's drivers, have the id in the path.
 */
export async function processesOf(dockerId: string): Promise<string[]> {
  const pids = [];
  for (const [index, pid] of allPids().entries()) {
    if (cgroupsOf(pid).includes(dockerId)) pids.push(pid);
    if ((index + 1) % READS_IN_ONE_TURN === 0) await setImmediate();
  }
  return pids;
}

/** Any other failure is thrown, since a process that is left out may be in the middle of a file. */
function cgroupsOf(pid: string): string {
  try {
    return readFileSync(`/proc/${pid}/cgroup`, 'utf8');
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ESRCH', 'EACCES', 'EPERM')) return '';
    throw error;
  }
}
