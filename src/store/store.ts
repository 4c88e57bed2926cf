import { join } from 'node:path';
import type { GitMirrors } from '../model/git.js';
import type { Image } from '../model/image.js';
import type { Policy } from '../model/policy.js';
import { BlockStore } from './blocks.js';
import { Database } from './database.js';
import type { Engine } from './engine.js';
import { LogStore } from './logs.js';

/** All that the control process keeps. */
export interface Store {
  db: Database;
  blocks: BlockStore;
  logs: LogStore;
  sources: Sources;
}

/** What the control host can reach outside its own records. */
export interface Sources {
  git: GitMirrors;
  /** The image that a name means in the site's folder of tarballs. */
  findTarball?: ((name: string) => Promise<Image | undefined>) | undefined;
  /** The Docker daemon of a runner on this host. Asking it directly saves a trip through that runner's queue. */
  localImages?: { runner: string; find(name: string): Promise<Image | undefined> } | undefined;
}

export async function openStore(engine: Engine, folder: string, policy: Policy, sources: Sources): Promise<Store> {
  const db = await Database.open(engine, policy);
  const blocks = await BlockStore.open(db, join(folder, 'blocks'));
  return { db, blocks, sources, logs: new LogStore(db, blocks, join(folder, 'logs')) };
}
