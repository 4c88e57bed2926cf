import { existsSync } from 'node:fs';
import { copyFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Home } from '../client/local/home.js';
import { findPolicy, POLICY_SETTING } from '../control/sharing/policy.js';
import { ignoreMissing } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';
import { backUp, type Copied, restore } from '../store/backup.js';
import type { Sql } from '../store/database.js';
import { storageOf } from '../workers/control/storage.js';
import { takeHome } from './supervisor.js';

export { describeDamage } from '../store/backup.js';

const HOME_FILES = ['admin.token', 'runner.name', 'hub.id', 'config.yaml'];
const POLICY_FILE = 'policy.yaml';

export async function backUpHome(home: Home, settings: Settings, destination: string): Promise<Copied> {
  if (!existsSync(home.adminTokenFile))
    throw new Error(`there is no Berth in ${home.folder}; a backup is made on the control host`);
  const { engine, folder } = await storageOf(home, settings, () => {});
  return backUp(engine, folder, destination, async (sql) => {
    for (const name of HOME_FILES) await copyFile(home.path(name), join(destination, name)).catch(ignoreMissing);
    const [policy, copy] = [
      (await findPolicy({ sql }))?.path ?? home.path(POLICY_FILE),
      join(destination, POLICY_FILE),
    ];
    await (existsSync(policy) ? copyFile(policy, copy) : rm(copy, { force: true }));
  });
}

/**
 * The backup's settings are not restored: they may name the very database that was lost. `policy` is where the policy
 * file now is, if the backup has one.
 */
export async function restoreHome(
  home: Home,
  settings: Settings,
  source: string,
  allowDamage?: boolean,
): Promise<Copied & { policy: string | undefined }> {
  const unlock = takeHome(home);
  try {
    const { engine, folder } = await storageOf(home, settings, () => {});
    const policy = existsSync(join(source, POLICY_FILE)) ? home.path(POLICY_FILE) : undefined;
    async function finish(tx: Sql): Promise<void> {
      for (const name of HOME_FILES.filter((name) => name !== 'config.yaml'))
        await copyFile(join(source, name), home.path(name)).catch(ignoreMissing);
      if (!policy) return;
      if (!existsSync(policy)) await copyFile(join(source, POLICY_FILE), policy);
      await movePolicy(tx, policy);
    }
    return { ...(await restore(engine, folder, source, { allowDamage, finish })), policy };
  } finally {
    unlock();
  }
}

/** The records remember which file to follow, and that one may have been lost with its machine. */
async function movePolicy(sql: Sql, path: string): Promise<void> {
  const stored = await findPolicy({ sql });
  const value = JSON.stringify({ ...stored, path });
  if (stored) await sql.updateTable('settings').set({ value }).where('name', '=', POLICY_SETTING).execute();
}
