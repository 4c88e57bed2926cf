import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import Database from 'libsql';
import type { Home } from '../client/local/home.js';
import { identify, isAlive, type ProcessId, stopProcess } from '../host/process.js';
import { hasCode, ignoreMissing } from '../model/refusal.js';

/** In the order in which they are stopped. */
export const ROLES = ['supervisor', 'runner', 'control', 'relay', 'temporal'] as const;
export type Role = (typeof ROLES)[number];

export const CHILD_GRACE_MS = 5000;

const processesFile = (home: Home) => home.path('run', 'processes.json');
const readyFile = (home: Home) => home.path('run', 'ready');

/**
 * Locks the home for this process, and returns the function that unlocks it. Undefined if another process has the lock.
 */
export function lockHome(home: Home): (() => void) | undefined {
  mkdirSync(home.path('run'), { recursive: true, mode: 0o700 });
  // Node has no file locks. SQLite takes a kernel lock, which is released however the process ends.
  const lock = new Database(home.path('run', 'lock'));
  try {
    lock.exec('pragma journal_mode = off; begin exclusive');
    return () => void lock.close();
  } catch (error) {
    lock.close();
    if (hasCode(error, 'SQLITE_BUSY')) return undefined;
    throw error;
  }
}

export function recordProcesses(home: Home, processes: Partial<Record<Role, ProcessId>>): void {
  writeFileSync(`${processesFile(home)}.partial`, JSON.stringify(processes, null, 2));
  renameSync(`${processesFile(home)}.partial`, processesFile(home));
}

/** Records that this supervisor has started all its processes. */
export function recordReady(home: Home): void {
  writeFileSync(readyFile(home), JSON.stringify(identify(process.pid)));
}

export function isReady(home: Home): boolean {
  const { supervisor } = liveProcesses(home);
  return (
    Boolean(supervisor) &&
    existsSync(readyFile(home)) &&
    readFileSync(readyFile(home), 'utf8') === JSON.stringify(supervisor)
  );
}

export function liveProcesses(home: Home): Partial<Record<Role, ProcessId>> {
  try {
    const recorded = JSON.parse(readFileSync(processesFile(home), 'utf8')) as Record<Role, ProcessId>;
    return Object.fromEntries(Object.entries(recorded).filter(([, process]) => isAlive(process)));
  } catch (error) {
    // A power cut can leave the file empty, and then nothing is alive.
    return error instanceof SyntaxError ? {} : (ignoreMissing(error) ?? {});
  }
}

/** Stops the Berth of this home, or what is left of one that was killed. Returns whether there was anything. */
export async function stopProcesses(home: Home): Promise<boolean> {
  let found = false;
  for (const role of ROLES) {
    const process = liveProcesses(home)[role];
    if (process) await stopProcess(process, CHILD_GRACE_MS * (role === 'supervisor' ? ROLES.length : 1));
    found ||= process !== undefined;
  }
  return found;
}

export function forgetProcesses(home: Home): void {
  rmSync(processesFile(home), { force: true });
}
