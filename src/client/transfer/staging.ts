import { createHash } from 'node:crypto';
import { existsSync, mkdtempSync, readdirSync, readlinkSync, rmSync } from 'node:fs';
import { cp, rename, rm } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { hasCode } from '../../model/refusal.js';

const HIDDEN_NAME = /^\.berth-([0-9a-f]{8})-(\d+)-\w{6}$/;
const PID_NAMESPACE = '/proc/self/ns/pid';

export const isHiddenFolder = (name: string) => HIDDEN_NAME.test(name);

/** The name tells which process owns the folder, so that one left by a killed process can be removed. */
export function makeHiddenFolder(parent: string): string {
  return mkdtempSync(join(parent, `.berth-${machineId()}-${process.pid}-`));
}

/** The hidden folders of one fetch. Files wait in them until all have arrived, so a failure changes nothing. */
export class Staging {
  readonly #hidden = new Map<string, string>();
  #count = 0;

  static async with(use: (staging: Staging) => Promise<void>): Promise<void> {
    const staging = new Staging();
    const removeAtExit = () => {
      for (const hidden of staging.#hidden.values()) rmSync(hidden, { recursive: true, force: true, maxRetries: 3 });
    };
    // Any number of fetches may run at once, and Node warns of more than ten listeners.
    if (atExit.size === 0) listen('on');
    atExit.add(removeAtExit);
    try {
      await use(staging);
    } finally {
      for (const hidden of staging.#hidden.values()) await rm(hidden, { recursive: true, force: true });
      atExit.delete(removeAtExit);
      if (atExit.size === 0) listen('off');
    }
  }

  /** An unused path in a hidden folder within `parent`. */
  pathIn(parent: string): string {
    let hidden = this.#hidden.get(parent);
    if (!hidden) {
      removeStale(parent);
      hidden = makeHiddenFolder(parent);
      this.#hidden.set(parent, hidden);
    }
    return join(hidden, String(this.#count++));
  }

  /** Moves an entry to where a rename into `parent` cannot fail for lack of room or permission, and returns its path. */
  async moveNear(path: string, parent: string): Promise<string> {
    const near = this.pathIn(parent);
    await rename(path, near).catch((error) => {
      if (!hasCode(error, 'EXDEV')) throw error;
      return cp(path, near, { recursive: true, verbatimSymlinks: true, preserveTimestamps: true });
    });
    return near;
  }
}

const atExit = new Set<() => void>();

const FATAL_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
let handlesSignals = false;

/** Makes a signal during a fetch remove the hidden folders before it ends the process. A library must not do so unasked. */
export function cleanUpOnSignals(): void {
  handlesSignals = true;
}

function listen(how: 'on' | 'off'): void {
  process[how]('exit', runAtExit);
  if (handlesSignals) for (const signal of FATAL_SIGNALS) process[how](signal, onSignal);
}

function onSignal(signal: NodeJS.Signals): void {
  runAtExit();
  listen('off');
  process.kill(process.pid, signal);
}

function runAtExit(): void {
  for (const remove of atExit) remove();
}

function removeStale(parent: string): void {
  try {
    for (const name of readdirSync(parent)) {
      const [, machine, pid] = HIDDEN_NAME.exec(name) ?? [];
      if (machine && machine === machineId() && !isRunning(Number(pid)))
        rmSync(join(parent, name), { recursive: true, force: true });
    }
  } catch (error) {
    // Another user's leftovers are no reason to fail this fetch.
    if (!hasCode(error, 'EACCES', 'EPERM')) throw error;
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return !hasCode(error, 'ESRCH');
  }
}

/** A process id means something only on one host and in one namespace, and a folder may be shared among several. */
function machineId(): string {
  const namespace = existsSync(PID_NAMESPACE) ? readlinkSync(PID_NAMESPACE) : '';
  return createHash('sha256').update(`${hostname()} ${namespace}`).digest('hex').slice(0, 8);
}
