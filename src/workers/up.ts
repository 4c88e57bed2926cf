import { type ChildProcess, spawn } from 'node:child_process';
import { existsSync, mkdirSync, openSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { fileURLToPath } from 'node:url';
import type { Addresses, Home } from '../client/home.js';
import { identify, type ProcessId } from '../host/process.js';
import { messageOf } from '../model/refusal.js';
import { MIB } from '../model/units.js';
import { requireDocker } from './checks.js';
import { forgetProcesses, liveProcesses, lockHome, type Role, recordProcesses, stopProcesses } from './instance.js';
import { localUrl, probePort, requirePort } from './ports.js';
import type { Launch } from './service.js';
import type { Settings } from './settings.js';
import { Supervised } from './supervised.js';
import { findOrFetchTemporal } from './temporal-binary.js';
import { guardFirstStart, temporalArguments } from './temporal-server.js';

const LOOPBACK = '127.0.0.1';
const MAX_LOG_SIZE = 64 * MIB;

export interface UpOptions {
  runner: boolean;
  say(line: string): void;
  /** Gives up a start that is under way. */
  signal: AbortSignal;
}

export interface Running {
  addresses: Addresses;
  stop(): Promise<void>;
}

/** Starts Temporal, the control process and a runner, and keeps them running. Resolves once all can take work. */
export async function up(home: Home, settings: Settings, { runner, say, signal }: UpOptions): Promise<Running> {
  mkdirSync(home.folder, { recursive: true, mode: 0o700 });
  const unlock = lockHome(home);
  if (!unlock) {
    const pid = liveProcesses(home).supervisor?.pid;
    throw new Error(
      `Berth is already running in ${home.folder}${pid ? ` (pid ${pid})` : ''}. Stop it with "berth down".`,
    );
  }
  await stopProcesses(home);
  const processes: Partial<Record<Role, ProcessId>> = { supervisor: identify(process.pid) };
  recordProcesses(home, processes);

  const children: Supervised[] = [];
  function supervise(role: Role, name: string, start: () => ChildProcess): Promise<void> {
    signal.throwIfAborted();
    const child = new Supervised(name, start, {
      started: (process) => recordProcesses(home, Object.assign(processes, { [role]: process })),
      restarting: (why) => say(`${why}; see ${logFile(home)}`),
    });
    children.unshift(child);
    return Promise.race([child.ready, abortion(signal)]);
  }
  const stop = async () => {
    for (const child of children) await child.stop();
    forgetProcesses(home);
    unlock();
  };

  try {
    const { listen, temporalPort, uiPort } = await choosePorts(settings, say);
    if (runner) await requireDocker();
    const binary = await findOrFetchTemporal(settings.temporal_binary, say);
    const addresses = {
      url: localUrl(listen),
      temporal: `${LOOPBACK}:${temporalPort}`,
      temporal_ui: `http://${LOOPBACK}:${uiPort}`,
      site_certificate: settings.tls_certificate !== undefined,
    };
    const launch: Launch = {
      home: home.folder,
      settings: { ...settings, listen },
      url: addresses.url,
      temporalAddress: addresses.temporal,
      localRunner: runner ? localRunnerName(home, settings) : undefined,
    };
    const log = openLog(home);
    const confirmSchema = await guardFirstStart(home);

    // Each has a process group of its own, so that Ctrl-C reaches only the supervisor, which stops them in order.
    const server = supervise('temporal', 'Temporal', () =>
      spawn(binary, temporalArguments(home, temporalPort, uiPort), {
        detached: true,
        stdio: ['ignore', 'ignore', log],
      }),
    );
    // The server reports nothing. The control process is ready only once it has reached it.
    await Promise.race([
      server,
      supervise('control', 'The control process', () => spawnService('control', launch, log)),
    ]);
    await confirmSchema();
    if (runner) await supervise('runner', 'The runner', () => spawnService('runner', launch, log));
    writeFileSync(home.addressesFile, JSON.stringify(addresses, null, 2));
    return { addresses, stop };
  } catch (error) {
    await stop();
    throw children.length > 0 ? new Error(`${messageOf(error)}; see ${logFile(home)}`) : error;
  }
}

function abortion(signal: AbortSignal): Promise<never> {
  return new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
}

function spawnService(name: 'control' | 'runner', launch: Launch, log: number): ChildProcess {
  const entry = fileURLToPath(new URL(`./${name}.js`, import.meta.url));
  const child = spawn(process.execPath, [entry], {
    detached: true,
    cwd: launch.home,
    stdio: ['ignore', log, log, 'ipc'],
  });
  child.send(launch);
  return child;
}

/** A port that was chosen has to be free. Temporal's usual ones may well be in use by another Temporal. */
async function choosePorts(settings: Settings, say: (line: string) => void) {
  const { host } = settings.listen;
  const port = await requirePort(host, settings.listen.port, "Berth's API", '--listen HOST:PORT');
  async function loopbackPort(setting: 'temporal_port' | 'temporal_ui_port', usual: number, purpose: string) {
    const chosen = settings[setting];
    const remedy = `BERTH_${setting.toUpperCase()}`;
    if (chosen !== undefined) return requirePort(LOOPBACK, chosen, purpose, remedy);
    if (usual !== port && (await probePort(LOOPBACK, usual))) return usual;
    const other = await requirePort(LOOPBACK, 0, purpose, remedy);
    say(`Port ${usual} is taken, so ${purpose} gets port ${other}.`);
    return other;
  }
  return {
    listen: { host, port },
    temporalPort: await loopbackPort('temporal_port', 7233, 'Temporal'),
    uiPort: await loopbackPort('temporal_ui_port', 8233, "Temporal's Web UI"),
  };
}

/** Kept from the first start: jobs are locked to a name, and a machine's hostname can change. */
function localRunnerName(home: Home, settings: Settings): string {
  const file = home.path('runner.name');
  const fromHost =
    hostname()
      .replace(/\..*/, '')
      .replace(/^[\W_]+|[^\w-]/g, '')
      .slice(0, 63) || 'local';
  if (!existsSync(file)) writeFileSync(file, settings.runner_name ?? fromHost, { flush: true });
  const name = readFileSync(file, 'utf8').trim();
  if ((settings.runner_name ?? name) !== name)
    throw new Error(`runner_name: this home's runner is already named ${name}`);
  return name;
}

export const logFile = (home: Home) => home.path('berth.log');

function openLog(home: Home): number {
  const file = logFile(home);
  if ((statSync(file, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG_SIZE) renameSync(file, `${file}.old`);
  return openSync(file, 'a', 0o600);
}
