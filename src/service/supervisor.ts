import { type ChildProcess, spawn } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import type { Home } from '../client/local/home.js';
import type { PrivateNetwork, SpawnOptions } from '../host/network/private-network.js';
import { identify, type ProcessId } from '../host/process.js';
import { messageOf } from '../model/refusal.js';
import type { Handover, Launch } from '../workers/process.js';
import {
  forgetProcesses,
  liveProcesses,
  lockHome,
  ROLES,
  type Role,
  recordProcesses,
  recordReady,
  stopProcesses,
} from './instance.js';
import { LogFile } from './log-file.js';
import { Supervised } from './supervised.js';
import { temporalEnvironment } from './temporal-server.js';
import { restartAfterStepsBack, rewindTimers } from './temporal-timers.js';

const entryOf = (role: Role) => fileURLToPath(new URL(`../bundles/${role}.js`, import.meta.url));

export interface SupervisorOptions {
  say(line: string): void;
  /** Called in place of a long silence, if the start has to wait for another machine. */
  waiting(banner: string): void;
  /** Aborts a start that is under way. */
  signal: AbortSignal;
}

export interface Running {
  /** What to tell the person who started it. */
  banner: string;
  stop(): Promise<void>;
}

/**
 * Locks a home, and keeps its processes running. Each child has its own process group, so Ctrl-C reaches only the
 * supervisor.
 */
export class Supervisor {
  readonly #processes: Partial<Record<Role, ProcessId>> = { supervisor: identify(process.pid) };
  readonly #children = new Map<Role, Supervised>();
  readonly #atStop: (() => void)[] = [];
  readonly #log: LogFile;

  private constructor(
    private readonly home: Home,
    private readonly options: SupervisorOptions,
  ) {
    this.#log = new LogFile(home.logFile);
    this.#log.note('Starting');
    recordProcesses(home, this.#processes);
  }

  /** `start` starts the processes and returns the banner. If it fails, those that it did start are stopped. */
  static async run(
    home: Home,
    options: SupervisorOptions,
    start: (supervisor: Supervisor) => Promise<string>,
  ): Promise<Running> {
    const unlock = takeHome(home);
    await stopProcesses(home);
    const supervisor = new Supervisor(home, options);
    const stop = async () => {
      for (const role of ROLES) await supervisor.#children.get(role)?.stop();
      for (const release of supervisor.#atStop) release();
      await supervisor.#log.flush();
      forgetProcesses(home);
      unlock();
    };
    try {
      const banner = await start(supervisor);
      recordReady(home);
      return { banner, stop };
    } catch (error) {
      await stop();
      throw supervisor.#children.size > 0 ? new Error(`${messageOf(error)}; see ${home.logFile}`) : error;
    }
  }

  /**
   * The promise only ever rejects. Temporal does not report readiness, and is known to be up once a client has
   * connected.
   */
  startTemporal(binary: string, args: string[], network: PrivateNetwork | undefined): Promise<void> {
    const options: SpawnOptions = {
      detached: true,
      stdio: ['ignore', 'ignore', 'pipe'],
      env: temporalEnvironment(this.home.folder),
    };
    // Temporal has to make its database itself, and would make it readable by all.
    const masked = ['-c', 'umask 077 && exec "$0" "$@"', binary, ...args];
    restartAfterStepsBack(this.home, this.options.say);
    return this.supervise('temporal', 'Temporal', () => {
      rewindTimers(this.home, this.options.say);
      return (network ?? { spawn }).spawn('/bin/sh', masked, options);
    });
  }

  /** Starts the process that takes connections into Temporal's network. */
  startRelay(network: PrivateNetwork): Promise<void> {
    return this.supervise('relay', "Temporal's relay", () =>
      network.spawn(process.execPath, [entryOf('relay')], {
        detached: true,
        stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      }),
    );
  }

  handOver(role: 'relay' | 'control', socket: Socket, to: Handover): void {
    const child = this.#children.get(role);
    if (child) child.handOver(socket, to);
    else socket.destroy();
  }

  /** `release` is called once all processes have stopped. */
  atStop(release: () => void): void {
    this.#atStop.push(release);
  }

  /** Resolves once the service can take work. */
  startService(role: 'control' | 'runner', launch: Launch, beforeRestart?: () => Promise<void>): Promise<void> {
    return this.supervise(
      role,
      role === 'control' ? 'The control process' : 'The runner',
      () => {
        const child = spawn(process.execPath, [entryOf(role)], {
          detached: true,
          stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
        });
        child.send(launch);
        return child;
      },
      beforeRestart,
    );
  }

  private supervise(
    role: Role,
    name: string,
    start: () => ChildProcess,
    beforeRestart?: () => Promise<void>,
  ): Promise<void> {
    const { signal, say } = this.options;
    signal.throwIfAborted();
    const startLogged = () => {
      const child = start();
      for (const output of [child.stdout, child.stderr]) this.#log.follow(output);
      return child;
    };
    const child = new Supervised(name, startLogged, {
      started: (process) => this.record(role, process),
      restarting: (why) => say(`${why}; see ${this.home.logFile}`),
      beforeRestart,
    });
    this.#children.set(role, child);
    return new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason));
      child.ready.then(resolve, reject);
    });
  }

  /** On a full disk the supervisor goes on without the record, since it stops its children itself. */
  private record(role: Role, process: ProcessId): void {
    try {
      recordProcesses(this.home, Object.assign(this.#processes, { [role]: process }));
    } catch (error) {
      this.#log.note(`Cannot record the process ids: ${messageOf(error)}`);
    }
  }
}

export function makeHome(home: Home): void {
  mkdirSync(home.folder, { recursive: true, mode: 0o700 });
}

/** Locks the home, and returns the function that unlocks it. */
export function takeHome(home: Home): () => void {
  makeHome(home);
  const unlock = lockHome(home);
  if (unlock) return unlock;
  const pid = liveProcesses(home).supervisor?.pid;
  throw new Error(
    `Berth is already running in ${home.folder}${pid ? ` (pid ${pid})` : ''}. Stop it with "berth down".`,
  );
}
