import { isWithin } from '../paths.js';

/** In a root or a path, this stands for the user's Unix account, or else their name in Berth. */
const USER = '{user}';

/** A folder of a runner's, under which jobs may mount any path. */
export interface HostRoot {
  path: string;
  readOnly: boolean;
}

export const withUser = (path: string, user: string) => path.replaceAll(USER, user);

/** The part of a root that is the same for all users. */
export const commonFolderOf = (root: string) => root.replace(/\/[^/]*\{user\}.*/s, '') || '/';

/** Whether the path lies under the root, for any one user. */
export function isUnderRoot(path: string, root: string): boolean {
  if (!root.includes(USER)) return isWithin(path, root);
  const escaped = root.split(USER).map((part) => part.replace(/[^\w/]/g, '\\$&'));
  return new RegExp(`^${escaped.join('[^/]+')}(/|$)`).test(path);
}

/** The deepest root above the path, which decides whether it is writable. Without a user, anybody's folder counts. */
export function rootAbove(path: string, roots: readonly HostRoot[], user?: string): HostRoot | undefined {
  const depth = (root: HostRoot) => root.path.split('/').length;
  return roots
    .filter((root) => isUnderRoot(path, user ? withUser(root.path, user) : root.path))
    .sort((a, b) => depth(b) - depth(a))[0];
}
