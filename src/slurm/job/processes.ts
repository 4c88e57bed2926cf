import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { hasCode } from '../../model/refusal.js';
import type { TaskEnd } from './protocol.js';

const BY_SIGNAL = 128;

export const exitCodeOf = (end: TaskEnd) => ('code' in end ? end.code : BY_SIGNAL + constants.signals[end.signal]);

/** Starts a program. One that cannot start is reported through `complain`, and ends with its errno, as in Slurm. */
export function start(
  [program = '', ...args]: readonly string[],
  options: SpawnOptions,
  complain: (line: string) => void,
): { child: ChildProcess; ended: Promise<TaskEnd> } {
  const child = spawn(program, args, options);
  child.stdin?.on('error', () => {});
  const ended = new Promise<TaskEnd>((resolve) => {
    child.on('exit', (code, signal) => resolve(signal ? { signal } : { code: Number(code) }));
    child.on('error', (error: NodeJS.ErrnoException) => {
      const cause = hasCode(error, 'ENOENT')
        ? 'No such file or directory'
        : hasCode(error, 'EACCES')
          ? 'Permission denied'
          : error.message;
      complain(`slurmstepd: error: execve(): ${program}: ${cause}\n`);
      resolve({ code: Math.abs(error.errno ?? 1) });
    });
  });
  return { child, ended };
}

/** A negative pid is a process group, and -1 is every process of the container. Those that have ended are passed over. */
export function signalProcess(pid: number | undefined, signal: NodeJS.Signals): void {
  try {
    if (pid) process.kill(pid, signal);
  } catch (error) {
    if (!hasCode(error, 'ESRCH', 'EPERM')) throw error;
  }
}

/** Whether the container has a live process besides its init and this one. */
export function othersRun(): boolean {
  return readdirSync('/proc').some((pid) => {
    if (!/^\d+$/.test(pid) || pid === '1' || Number(pid) === process.pid) return false;
    try {
      return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    } catch {
      return false;
    }
  });
}
