import { parseTree } from '../../model/collections/attributes.js';
import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import { emptyTree, subtree, type Tree } from '../../model/collections/tree.js';
import { FILE_CHANGES, type FileDifferences } from '../../model/requests/explanation.js';
import type { ResolvedMount } from '../../model/requests/mounts.js';
import type { Difference } from '../../model/requests/reuse.js';
import { getAttributes } from '../../store/attributes.js';
import { getContent } from '../../store/manifests.js';
import type { Store } from '../../store/store.js';
import type { Actor } from '../users/users.js';
import { mayReadContent } from '../users/visibility.js';
import { TreeComparison } from './compare-trees.js';

const MAX_MOUNTS = 10;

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
    const before = isCompared ? await treeOf(store, reader, was as ResolvedMount) : undefined;
    const after = before && (await treeOf(store, reader, now as ResolvedMount));
    const files = before && after ? await comparison.compare(before, after) : undefined;
    differences.push(files?.items.length ? { ...difference, files } : difference);
    if (files) reasons.push(...sentencesOf(field, files));
  }
  return { differences, reasons };
}

async function treeOf({ db }: Store, reader: Actor, mount: ResolvedMount): Promise<Tree | undefined> {
  if (mount.kind !== 'collection') return undefined;
  const hash = mount.portable_data_hash ?? EMPTY_COLLECTION;
  if (hash === EMPTY_COLLECTION) return emptyTree();
  if (!(await mayReadContent(db, reader, hash, 'hidden'))) return undefined;
  const { manifest_text } = await getContent(db, hash);
  return subtree(parseTree(manifest_text, await getAttributes(db, hash, mount.attributes_hash)), mount.path ?? '');
}

function sentencesOf(field: string, { items, counts }: FileDifferences): string[] {
  return FILE_CHANGES.flatMap((change) => {
    const paths = items.filter((item) => item.change === change).map(({ path }) => JSON.stringify(path));
    const more = (counts[change] ?? 0) - paths.length;
    if (paths.length === 0) return [];
    return `In ${field}, ${LABELS[change]}: ${paths.join(', ')}${more > 0 ? ` and ${more} more` : ''}.`;
  });
}
