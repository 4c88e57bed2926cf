import { join } from 'node:path';
import type { Image } from '../model/images/image.js';
import type { GitMirrors } from '../model/requests/git.js';
import type { Policy } from '../model/site/policy.js';
import { BlockStore } from './blocks.js';
import { Database } from './database.js';
import { EventLog } from './events.js';
import { LogStore } from './logs.js';
import type { SqlEngine } from './sql-engine.js';

export const EVENTS_TOPIC = 'events';

/** The control process's storage, and the outside sources of images and git trees. */
export interface Store {
  db: Database;
  blocks: BlockStore;
  logs: LogStore;
  events: EventLog;
  sources: Sources;
}

/** What the control host can reach outside its own records. */
export interface Sources {
  git: GitMirrors;
  /** The image that a name means in the site's folder of tarballs. */
  findTarball?: ((name: string) => Promise<Image | undefined>) | undefined;
  /**
   * The Docker daemon of a runner on this host. Asking the daemon directly saves an activity on that runner's task
   * queue.
   */
  localImages?: { runner: string; find(name: string): Promise<Image | undefined> } | undefined;
}

export async function openStore(engine: SqlEngine, folder: string, policy: Policy, sources: Sources): Promise<Store> {
  const db = await Database.open(engine, policy);
  const blocks = await BlockStore.open(db, join(folder, 'blocks'));
  const events = new EventLog(join(folder, 'events.jsonl'), () => db.announce(EVENTS_TOPIC));
  db.onEvent = (event) => events.append(event);
  return { db, blocks, sources, events, logs: new LogStore(db, blocks, join(folder, 'logs')) };
}
