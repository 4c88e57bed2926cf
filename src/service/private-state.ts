import { appendFile, chmod, mkdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Home } from '../client/local/home.js';
import { ignoreMissing, messageOf } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';

const STORAGE_FOLDERS = ['blocks', 'logs', 'git'];
const DATABASE_FILES = ['berth.db', 'temporal.db'].flatMap((name) => [name, `${name}-wal`, `${name}-shm`]);

/**
 * Closes the databases and the users' data to other accounts. The home or `storage_dir` may be an open folder that the
 * site made and also uses for other things, so its own mode is left as it is.
 */
export async function closeState(home: Home, settings: Settings, say: (line: string) => void): Promise<void> {
  // SQLite would make the file readable by all. It gives its other files the mode of this one.
  if (!settings.database_url) await appendFile(home.path('berth.db'), '', { mode: 0o600 });
  const warn = (error: unknown) => say(`Other accounts may be able to read Berth's data: ${messageOf(error)}`);
  for (const name of DATABASE_FILES) await closePath(home.path(name)).catch(warn);
  for (const name of STORAGE_FOLDERS) await closeFolder(join(settings.storage_dir ?? home.folder, name)).catch(warn);
}

/** Makes the folder if it is missing. */
async function closeFolder(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o700 });
  await closePath(path);
}

async function closePath(path: string): Promise<void> {
  const { mode = 0 } = (await stat(path).catch(ignoreMissing)) ?? {};
  if (mode & 0o077) await chmod(path, mode & 0o7700);
}
