import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import { emptyTree, subtree, type Tree } from '../../model/collections/tree.js';
import { FILE_CHANGES, type FileDifferences } from '../../model/requests/explanation.js';
import type { ResolvedMount } from '../../model/requests/mounts.js';
import type { Difference } from '../../model/requests/reuse.js';
import type { Store } from '../../store/store.js';
import { treeOf } from '../../store/trees.js';
import { yieldToOthers } from '../../streams/time-slices.js';
import type { Actor } from '../users/users.js';
import { mayReadContent } from '../users/visibility.js';
import { TreeComparison } from './compare-trees.js';

const MAX_MOUNTS = 10;
/** The files of a larger collection are not named, since sorting them would hold up the event loop. */
const MAX_ENTRIES = 200_000;

const LABELS: Record<(typeof FILE_CHANGES)[number], string> = {
  changed: 'changed',
  added: 'added',
  removed: 'removed',
  link: 'link changed',
  mode: 'executable bit changed',
  unknown: 'not compared',
};

/** Names the files behind each pair of differing collection mounts, if `reader` may read both collections. */
export async function withFileDifferences(store: Store, reader: Actor, found: Difference[]) {
  const comparison = new TreeComparison(store.blocks);
  const differences: (Difference & { files?: FileDifferences })[] = [];
  const reasons: string[] = [];
  let compared = 0;
  for (const difference of found) {
    const { field, was, now } = difference;
    const isCompared = field.startsWith('mounts') && was && now && compared++ < MAX_MOUNTS;
    const before = isCompared ? await mountedTree(store, reader, was as ResolvedMount) : undefined;
    const after = before && (await mountedTree(store, reader, now as ResolvedMount));
    const files = before && after ? await comparison.compare(before, after) : undefined;
    differences.push(files?.items.length ? { ...difference, files } : difference);
    if (files) reasons.push(...sentencesOf(field, files));
  }
  return { differences, reasons };
}

async function mountedTree({ db }: Store, reader: Actor, mount: ResolvedMount): Promise<Tree | undefined> {
  if (mount.kind !== 'collection') return undefined;
  const hash = mount.portable_data_hash ?? EMPTY_COLLECTION;
  if (hash === EMPTY_COLLECTION) return emptyTree();
  if (!(await mayReadContent(db, reader, hash, 'hidden'))) return undefined;
  const tree = await treeOf(db, hash, mount.attributes_hash);
  await yieldToOthers();
  return tree.files.size + tree.directories.size > MAX_ENTRIES ? undefined : subtree(tree, mount.path ?? '');
}

function sentencesOf(field: string, { items, counts }: FileDifferences): string[] {
  return FILE_CHANGES.flatMap((change) => {
    const paths = items.filter((item) => item.change === change).map(({ path }) => JSON.stringify(path));
    const more = (counts[change] ?? 0) - paths.length;
    if (paths.length === 0) return [];
    return `In ${field}, ${LABELS[change]}: ${paths.join(', ')}${more > 0 ? ` and ${more} more` : ''}.`;
  });
}
