import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import type { Home } from '../client/local/home.js';
import type { Settings } from '../model/site/settings.js';
import { probePort, requirePort } from './ports.js';

export const LOOPBACK = '127.0.0.1';

const DYNAMIC_CONFIG = [
  // The single history shard reads its task queue 20 times a second by default, which adds 70 ms to every activity.
  'history.transferProcessorMaxPollRPS=1000',
  // This server is made for tests, and would read the search attributes from its database 70 times for each job.
  'system.forceSearchAttributesCacheRefreshOnRead=false',
  // Each workflow task and activity leaves timers and search attributes, which are cheaper to read many at a time.
  'history.timerProcessorMaxPollRPS=5',
  'history.visibilityProcessorMaxPollRPS=4',
  'matching.numTaskqueueReadPartitions=1',
  'matching.numTaskqueueWritePartitions=1',
];

/** The embedded server has no authentication, so it listens only on loopback: its own, where the host allows. */
export function temporalArguments(home: Home, port: number, uiPort: number): string[] {
  return [
    ...['server', 'start-dev', '--ip', LOOPBACK, '--port', String(port), '--ui-port', String(uiPort)],
    ...['--db-filename', home.path('temporal.db'), '--ui-disable-news-fetch', '--log-level', 'error'],
    ...['journal_mode=WAL', 'synchronous=FULL'].flatMap((pragma) => ['--sqlite-pragma', pragma]),
    ...DYNAMIC_CONFIG.flatMap((value) => ['--dynamic-config-value', value]),
  ];
}

/** The flags of `temporalArguments` that not every version of the CLI has. */
export const SERVER_FLAGS = ['--db-filename', '--ui-disable-news-fetch', '--sqlite-pragma', '--dynamic-config-value'];

/** For a uid with no passwd entry, Temporal takes its user from these variables, and does not start without them. */
export function temporalEnvironment(spareHome: string): NodeJS.ProcessEnv {
  // Its heap is small, and at Go's default would be collected several times a second under load.
  return { GOGC: '300', ...process.env, USER: process.env.USER || 'berth', HOME: process.env.HOME || spareHome };
}

/**
 * The external Temporal's address, if any. `berth env` exports the embedded server's address too, and that leftover
 * value must not be mistaken for an external server.
 */
export function externalTemporal(home: Home): string | undefined {
  const { TEMPORAL_ADDRESS: address, BERTH_EMBEDDED_TEMPORAL: exported } = process.env;
  const last = home.addresses();
  return address && address !== exported && !(last?.embedded && address === last.temporal) ? address : undefined;
}

/**
 * A configured port has to be free. The default ports may be in use by another Temporal, and then others are picked.
 */
export async function temporalPorts(settings: Settings, apiPort: number, say: (line: string) => void) {
  async function loopbackPort(setting: 'temporal_port' | 'temporal_ui_port', usual: number, purpose: string) {
    const chosen = settings[setting];
    const remedy = `BERTH_${setting.toUpperCase()}`;
    if (chosen !== undefined) return requirePort(LOOPBACK, chosen, purpose, remedy);
    if (usual !== apiPort && (await probePort(LOOPBACK, usual))) return usual;
    const other = await requirePort(LOOPBACK, 0, purpose, remedy);
    say(`Port ${usual} is taken, so ${purpose} gets port ${other}.`);
    return other;
  }
  return {
    server: await loopbackPort('temporal_port', 7233, 'Temporal'),
    ui: await loopbackPort('temporal_ui_port', 8233, "Temporal's Web UI"),
  };
}

/**
 * Temporal writes its schema only into a missing file, and never repairs a file that a kill left half written. Call
 * this before the server starts, and call the returned function once the server has answered.
 */
export async function guardFirstStart(home: Home): Promise<() => Promise<void>> {
  const mark = home.path('temporal.db.incomplete');
  if (existsSync(mark)) {
    for (const suffix of ['', '-wal', '-shm']) await rm(home.path(`temporal.db${suffix}`), { force: true });
  }
  if (!existsSync(home.path('temporal.db'))) await writeFile(mark, '');
  return () => rm(mark, { force: true });
}
