import { existsSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Home } from '../client/local/home.js';
import { ignoreMissing } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';
import { backUp, restore } from '../store/backup.js';
import { storageOf } from '../workers/control/storage.js';
import { takeHome } from './supervisor.js';

const HOME_FILES = ['admin.token', 'runner.name', 'hub.id', 'config.yaml'];

export async function backUpHome(home: Home, settings: Settings, destination: string) {
  if (!existsSync(home.adminTokenFile))
    throw new Error(`there is no Berth in ${home.folder}; a backup is made on the control host`);
  const { engine, folder } = await storageOf(home, settings, () => {});
  const result = await backUp(engine, folder, destination);
  for (const name of HOME_FILES) await copyFile(home.path(name), join(destination, name)).catch(ignoreMissing);
  return result;
}

/** The backup's settings are not restored: they may name the very database that was lost. */
export async function restoreHome(home: Home, settings: Settings, source: string): Promise<void> {
  const unlock = takeHome(home);
  try {
    const { engine, folder } = await storageOf(home, settings, () => {});
    await restore(engine, folder, source);
    for (const name of HOME_FILES.filter((name) => name !== 'config.yaml'))
      await copyFile(join(source, name), home.path(name)).catch(ignoreMissing);
  } finally {
    unlock();
  }
}
