import pLimit from 'p-limit';
import { hashOfAttributes, treeInSteps, withoutModes } from '../model/collections/attributes.js';
import { entryType, linksUnder, type Tree } from '../model/collections/tree.js';
import { MIB } from '../model/units.js';
import { inSlices } from '../streams/time-slices.js';
import { getAttributes, hasAttributes } from './attributes.js';
import type { Reader } from './database.js';
import { getContent } from './manifests.js';

// Stored collections as trees. Callers check that the content may be read. Content never changes, so what was computed
// from it is kept for a while: a look before a transaction makes the same look inside it quick.

/** A smaller manifest is parsed at once, and its tree is not kept. */
const LARGE = MIB / 16;
const MAX_KEPT = 64 * MIB;
const KEEP_MS = 30_000;
const MAX_FACTS = 20_000;

/** A tree takes ten times its manifest's memory. */
const oneAtATime = pLimit(1);
const trees = new Map<string, { size: number; tree: Promise<Tree>; expiry: NodeJS.Timeout }>();
const facts = new Map<string, unknown>();

/** The tree must not be changed. */
export async function treeOf(db: Reader, hash: string, attributesHash?: string | null): Promise<Tree> {
  const key = `${db.clusterId} ${hash} ${attributesHash ?? ''}`;
  const kept = trees.get(key);
  if (kept) {
    kept.expiry.refresh();
    return kept.tree;
  }
  const attributes = await getAttributes(db, hash, attributesHash);
  const { manifest_text } = await getContent(db, hash);
  const parse = () => inSlices(treeInSteps(manifest_text, attributes));
  if (manifest_text.length < LARGE) return parse();
  // Only the parsing is shared. A transaction that waited for another caller's query would wait for ever on SQLite.
  return (
    trees.get(key)?.tree ?? keep(key, manifest_text.length, manifest_text.length < MIB ? parse() : oneAtATime(parse))
  );
}

function keep(key: string, size: number, tree: Promise<Tree>): Promise<Tree> {
  let total = size;
  for (const [other, kept] of [...trees].reverse()) {
    total += kept.size;
    if (total <= MAX_KEPT) continue;
    clearTimeout(kept.expiry);
    trees.delete(other);
  }
  trees.set(key, { size, tree, expiry: setTimeout(() => trees.delete(key), KEEP_MS).unref() });
  return tree;
}

/** What is at a path, and whether a mount of it would have links. */
export function entryAt(db: Reader, hash: string, attributesHash: string | null, path: string) {
  return remembered([db.clusterId, hash, attributesHash, path], async () => {
    const tree = await treeOf(db, hash, attributesHash);
    const type = entryType(tree, path);
    return { type, hasLinks: type === 'directory' && linksUnder(tree, path).size > 0 };
  });
}

/** The hash of these attributes without their modes. Null if they have no links. */
export async function linksHashOf(db: Reader, hash: string, attributesHash: string | null): Promise<string | null> {
  if (!attributesHash) return null;
  async function read() {
    const attributes = await getAttributes(db, hash, attributesHash);
    return hashOfAttributes(attributes && withoutModes(attributes));
  }
  return (await hasAttributes(db, hash, attributesHash)) ? remembered([attributesHash], read) : read();
}

async function remembered<T>(about: unknown[], compute: () => Promise<T>): Promise<T> {
  const key = JSON.stringify(about);
  const fact = facts.has(key) ? (facts.get(key) as T) : await compute();
  if (facts.size >= MAX_FACTS) facts.clear();
  facts.set(key, fact);
  return fact;
}
