import { parentOf } from '../paths.js';

// Symbolic links within a tree. Paths are relative to the top of the tree.

/** The kernel's own limit. */
export const MAX_LINKS = 40;

/**
 * The path that a link names, which is the empty string for the top. Undefined if the target is absolute, climbs above
 * the top, or has a `..` after a name: that name could be a link itself, so the `..` could lead anywhere. If every link
 * passes this test and lies in a real folder, no chain of them leaves the tree.
 */
export function destinationOf(path: string, target: string): string | undefined {
  if (target === '' || target.startsWith('/')) return undefined;
  const folders = path.split('/').slice(0, -1);
  const names = target.split('/').filter((name) => name !== '' && name !== '.');
  for (; names[0] === '..'; names.shift()) if (folders.pop() === undefined) return undefined;
  return names.includes('..') ? undefined : [...folders, ...names].join('/');
}

/** The link nearest to the top that is `path` or lies above it. */
export function linkAt(path: string, links: { has(path: string): boolean }): string | undefined {
  let found: string | undefined;
  for (let at = path; at !== ''; at = parentOf(at)) if (links.has(at)) found = at;
  return found;
}

/** Where `path` leads when the links on its way are followed. Undefined if they lead in a circle. */
export function followLinks(path: string, links: ReadonlyMap<string, string>): string | undefined {
  let at = path;
  for (let followed = 0; followed <= MAX_LINKS; followed += 1) {
    const link = linkAt(at, links);
    if (link === undefined) return at;
    at = `${destinationOf(link, links.get(link) ?? '')}${at.slice(link.length)}`.replace(/^\//, '');
  }
  return undefined;
}
