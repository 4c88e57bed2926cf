import { parentOf } from '../paths.js';
import { destinationOf, linkAt } from './links.js';
import type { SourceFile, SourceTree } from './packing.js';
import { inManifestOrder } from './tree.js';

/** What a scan has learnt about links while it followed them. */
export interface FoundLinks {
  /** The links whose targets stay within the tree, by path. */
  candidates: Map<string, string>;
  /** The paths of the files that were reached through a link. */
  reached: Set<string>;
}

/** Decides which links stay links, and makes each file that was reached through a link share its original's bytes. */
export function settleLinks(tree: SourceTree, { candidates, reached }: FoundLinks): SourceTree {
  if (candidates.size + reached.size === 0) return tree;
  const links = linksToKeep(tree, candidates);
  const files = tree.files.filter(({ path }) => !reached.has(path));
  const originals = new Map(files.map(({ location, path }) => [location, path]));
  const followed: SourceFile[] = tree.files.filter(({ path }) => reached.has(path));
  const copies = [];
  for (const file of inManifestOrder(followed, ({ path }) => path)) {
    const original = originals.get(file.location);
    if (original === undefined) {
      originals.set(file.location, file.path);
      files.push(file);
    } else {
      copies.push({ path: file.path, original });
    }
  }
  // A link that has no copy may be all that its folder holds.
  const folders = [...links.keys()].map(parentOf).filter(Boolean);
  return {
    files,
    directories: [...new Set([...tree.directories, ...folders])],
    copies,
    links: [...links].map(([path, target]) => ({ path, target })),
  };
}

/** A link stays a copy if the tree lacks some of what it leads to, as when `output_glob` selects only the link. */
function linksToKeep(tree: SourceTree, candidates: ReadonlyMap<string, string>): Map<string, string> {
  const paths = new Set(['', ...tree.files.map(({ path }) => path), ...tree.directories]);
  const whole = new Map(candidates);
  for (const path of paths) {
    for (let link = path; link !== ''; link = parentOf(link)) {
      const target = whole.get(link);
      if (target === undefined) continue;
      const counterpart = `${destinationOf(link, target)}${path.slice(link.length)}`.replace(/^\//, '');
      if (!paths.has(counterpart)) whole.delete(link);
    }
  }
  return new Map([...whole].filter(([path]) => !linkAt(parentOf(path), whole)));
}
