import type { Home } from '../client/home.js';
import type { Engine } from '../store/engine.js';
import { sqliteEngine } from '../store/sqlite.js';
import type { Settings } from './settings.js';

/** Where the records are, and the folder for blocks, logs and repositories. */
export async function storageOf(
  home: Home,
  settings: Settings,
  onError: (error: Error) => void,
): Promise<{ engine: Engine; folder: string }> {
  const url = settings.database_url;
  const engine = url
    ? (await import('../store/postgres.js')).postgresEngine(url, onError)
    : sqliteEngine(home.path('berth.db'));
  return { engine, folder: settings.storage_dir ?? home.folder };
}
