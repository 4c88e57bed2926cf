import { existsSync, watchFile } from 'node:fs';
import type { Logger } from 'pino';
import type { Home } from '../../client/local/home.js';
import { findPolicy } from '../../control/sharing/policy.js';
import { policyWarnings } from '../../control/sharing/policy-warnings.js';
import { storePolicy } from '../../control/sharing/reload.js';
import { messageOf } from '../../model/refusal.js';
import { NO_POLICY } from '../../model/sharing/limits.js';
import type { Database } from '../../store/database.js';
import { readPolicy } from './read-policy.js';

/** The file is polled, since editors replace a file and network file systems report no changes. */
const CHECK_MS = 1000;

/**
 * Loads the policy file now and whenever it changes. Without the setting, uses the file named last, or `policy.yaml` in
 * the home.
 */
export async function followPolicy(db: Database, home: Home, named: string | undefined, logger: Logger): Promise<void> {
  const path = named ?? (await findPolicy(db))?.path ?? home.path('policy.yaml');
  async function load(isFirst: boolean): Promise<void> {
    const last = await findPolicy(db);
    if (!last && !named && !existsSync(path)) return;
    try {
      const sharing = readPolicy(path);
      await db.write((tx) => storePolicy(tx, { path, sharing, problem: null }));
      for (const warning of await policyWarnings(db)) logger.warn(`In the policy, ${warning}`);
    } catch (error) {
      if (isFirst && named && last?.path !== path) throw error;
      logger.error(`The policy was refused, and the last good one stays: ${messageOf(error)}`);
      await db.write((tx) => storePolicy(tx, { path, sharing: last?.sharing ?? NO_POLICY, problem: messageOf(error) }));
    }
  }
  watchFile(path, { interval: CHECK_MS, persistent: false }, () =>
    load(false).catch((err) => logger.error({ err }, 'Cannot store the policy')),
  );
  await load(true);
}
