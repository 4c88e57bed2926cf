import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { blockHash, blockSize } from '../model/collections/locator.js';
import { eachLocator } from '../model/collections/manifest.js';
import { MIB } from '../model/units.js';
import type { Reader } from './database.js';
import { pagesBy } from './pages.js';

const MANIFESTS_AT_ONCE = 200;
const TEXT_AT_ONCE = MIB;
const LOCATORS_AT_ONCE = 10_000;

export interface ScannedManifest {
  hash: string;
  text: string;
  /** The MD5 of each block that is not empty. */
  blocks: Set<string>;
}

/** The hashes of all manifests, a page at a time. */
export async function* manifestHashes(db: Reader): AsyncGenerator<string[]> {
  const all = db.sql.selectFrom('manifests').select('portable_data_hash as hash').orderBy('portable_data_hash');
  const read = (after: string) => all.where('portable_data_hash', '>', after).limit(MANIFESTS_AT_ONCE).execute();
  for await (const page of pagesBy('hash', read)) yield page.map(({ hash }) => hash);
}

/** Reads every manifest, and lets other work run meanwhile. */
export async function* scanManifests(db: Reader): AsyncGenerator<ScannedManifest> {
  for await (const page of manifestHashes(db)) {
    for (const hashes of inSmallGroups(page)) {
      const rows = await db.sql
        .selectFrom('manifests')
        .select(['portable_data_hash as hash', 'manifest_text as text'])
        .where('portable_data_hash', 'in', hashes)
        .execute();
      for (const row of rows) yield { ...row, blocks: await blocksIn(row.text) };
      await nextTurn();
    }
  }
}

/** Groups manifests so that a group has little text, or is one manifest. A hash ends with its manifest's length. */
export function* inSmallGroups(hashes: readonly string[]): Generator<string[]> {
  let [group, size]: [string[], number] = [[], 0];
  for (const hash of hashes) {
    if (group.length > 0 && size + blockSize(hash) > TEXT_AT_ONCE) {
      yield group;
      [group, size] = [[], 0];
    }
    group.push(hash);
    size += blockSize(hash);
  }
  if (group.length > 0) yield group;
}

export async function blocksIn(text: string): Promise<Set<string>> {
  const blocks = new Set<string>();
  let count = 0;
  for (const locator of eachLocator(text)) {
    if (blockSize(locator) > 0) blocks.add(blockHash(locator));
    if (++count % LOCATORS_AT_ONCE === 0) await nextTurn();
  }
  return blocks;
}

/** Whether a stored manifest still has the text that its hash names. */
export async function matchesHash({ hash, text }: Pick<ScannedManifest, 'hash' | 'text'>): Promise<boolean> {
  const [bytes, digest] = [Buffer.from(text), createHash('md5')];
  for (let at = 0; at < bytes.length; at += TEXT_AT_ONCE) {
    if (at > 0) await nextTurn();
    digest.update(bytes.subarray(at, at + TEXT_AT_ONCE));
  }
  return hash === `${digest.digest('hex')}+${bytes.length}`;
}
