import type { Home } from '../../client/local/home.js';
import type { Settings } from '../../model/site/settings.js';
import type { SqlEngine } from '../../store/sql-engine.js';
import { sqliteEngine } from '../../store/sqlite.js';

/** Where the records are, and the folder for blocks, logs and repositories. */
export async function storageOf(
  home: Home,
  settings: Settings,
  onError: (error: Error) => void,
): Promise<{ engine: SqlEngine; folder: string }> {
  const url = settings.database_url;
  const engine = url
    ? (await import('../../store/postgres.js')).postgresEngine(url, onError)
    : sqliteEngine(home.path('berth.db'));
  return { engine, folder: settings.storage_dir ?? home.folder };
}
