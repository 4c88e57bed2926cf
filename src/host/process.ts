import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../model/refusal.js';

/** Identifies one process permanently. A pid alone is not enough, since pids are reused. */
export interface ProcessId {
  pid: number;
  boot: string;
  startTicks: string;
}

export function bootId(): string {
  return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
}

export function identify(pid: number): ProcessId {
  return { pid, boot: bootId(), startTicks: startTicks(pid) ?? '' };
}

export function isAlive(process: ProcessId): boolean {
  return startTicks(process.pid) === process.startTicks && bootId() === process.boot;
}

/** Polls until the process has exited. The kernel notifies only a parent of an exit. */
export async function untilGone(process: ProcessId, everyMs: number, signal?: AbortSignal): Promise<void> {
  while (isAlive(process)) await sleep(everyMs, undefined, { signal });
}

/** TERM, and KILL if it is still there after the grace time. */
export async function stopProcess(target: ProcessId, graceMs: number): Promise<void> {
  send(target, 'SIGTERM');
  const kill = setTimeout(() => send(target, 'SIGKILL'), graceMs);
  await untilGone(target, 20);
  clearTimeout(kill);
}

function send(target: ProcessId, signal: NodeJS.Signals): void {
  try {
    if (isAlive(target)) process.kill(target.pid, signal);
  } catch (error) {
    if (!hasCode(error, 'ESRCH')) throw error;
  }
}

/** Undefined for a process that has ended, even if nobody has reaped it. */
function startTicks(pid: number): string | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return fields[0] === 'Z' ? undefined : fields[19];
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ESRCH')) return undefined;
    throw error;
  }
}
