import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { identify, type ProcessId, stopProcess } from '../host/process.js';
import type { Handover, StartReport } from '../workers/process.js';
import { CHILD_GRACE_MS } from './instance.js';

const FIRST_RESTART_MS = 200;
const SLOWEST_RESTART_MS = 10_000;
const HANDOVER_MS = 30_000;

export interface SupervisedEvents {
  started(process: ProcessId): void;
  restarting(why: string): void;
  /** A restart waits for this. */
  beforeRestart?: (() => Promise<void>) | undefined;
}

/** A child process that is started again whenever it dies. */
export class Supervised {
  /** Resolves when the first start reports that it is ready, and rejects if that start fails. */
  readonly ready: Promise<void>;
  #process: ProcessId | undefined;
  /** The child, once it has reported. */
  #listening: ChildProcess | undefined;
  #restart: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(
    private readonly name: string,
    private readonly spawn: () => ChildProcess,
    private readonly events: SupervisedEvents,
  ) {
    this.ready = new Promise((resolve, reject) => {
      this.start(FIRST_RESTART_MS)
        .once('message', (report: StartReport) => ('error' in report ? reject(new Error(report.error)) : resolve()))
        .once('error', reject)
        .once('close', (code, signal) =>
          reject(new Error(`${name} ended as it started (${signal ?? `exit code ${code}`})`)),
        );
    });
    // Nothing awaits `ready` after start-up, so a later rejection must not count as unhandled.
    this.ready.catch(() => {});
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#restart);
    if (this.#process) await stopProcess(this.#process, CHILD_GRACE_MS);
  }

  /** Gives the child a connection, which is closed if the child is not there to take it. */
  handOver(socket: Socket, to: Handover): void {
    if (!this.#listening?.connected) return void socket.destroy();
    // Node never calls back for a socket that was still in line when the child died.
    const giveUp = setTimeout(() => socket.destroy(), HANDOVER_MS).unref();
    this.#listening.send(to, socket, (error) => {
      clearTimeout(giveUp);
      if (error) socket.destroy();
    });
  }

  private start(pauseMs: number): ChildProcess {
    const child = this.spawn();
    const startedAt = Date.now();
    if (child.pid !== undefined) {
      this.#process = identify(child.pid);
      this.events.started(this.#process);
    }
    child.once('message', () => {
      this.#listening = child;
    });
    child.on('error', (error) => this.events.restarting(`${this.name}: ${error.message}`));
    return child.once('close', (code, signal) => {
      if (this.#stopped) return;
      const pause = Date.now() - startedAt > SLOWEST_RESTART_MS ? FIRST_RESTART_MS : pauseMs;
      this.events.restarting(`${this.name} has ended (${signal ?? `exit code ${code}`})`);
      this.#restart = setTimeout(async () => {
        // If the wait fails, the process meets the same fault and reports it.
        await this.events.beforeRestart?.().catch(() => {});
        if (!this.#stopped) this.start(Math.min(pause * 2, SLOWEST_RESTART_MS));
      }, pause);
    });
  }
}
