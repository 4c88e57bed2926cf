import { join } from 'node:path';
import type { Dialect } from 'kysely';
import type { Policy } from '../model/policy.js';
import { BlockStore } from './blocks.js';
import { Database } from './database.js';
import { LogStore } from './logs.js';

/** All that the control process keeps. */
export interface Store {
  db: Database;
  blocks: BlockStore;
  logs: LogStore;
}

export async function openStore(dialect: Dialect, folder: string, policy: Policy): Promise<Store> {
  const db = await Database.open(dialect, policy);
  const blocks = await BlockStore.open(db, join(folder, 'blocks'));
  return { db, blocks, logs: new LogStore(db, blocks, join(folder, 'logs')) };
}
