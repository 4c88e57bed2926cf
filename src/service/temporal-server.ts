import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import type { Home } from '../client/local/home.js';

const DYNAMIC_CONFIG = [
  // The single history shard reads its task queue 20 times a second by default, which adds 70 ms to every activity.
  'history.transferProcessorMaxPollRPS=1000',
  // This server is made for tests, and would read the search attributes from its database 70 times for each job.
  'system.forceSearchAttributesCacheRefreshOnRead=false',
  'matching.numTaskqueueReadPartitions=1',
  'matching.numTaskqueueWritePartitions=1',
];

/** The embedded server has no authentication, so it listens on loopback and nowhere else. */
export function temporalArguments(home: Home, port: number, uiPort: number): string[] {
  return [
    ...['server', 'start-dev', '--ip', '127.0.0.1', '--port', String(port), '--ui-port', String(uiPort)],
    ...['--db-filename', home.path('temporal.db'), '--ui-disable-news-fetch', '--log-level', 'error'],
    ...['journal_mode=WAL', 'synchronous=FULL'].flatMap((pragma) => ['--sqlite-pragma', pragma]),
    ...DYNAMIC_CONFIG.flatMap((value) => ['--dynamic-config-value', value]),
  ];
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
