/** Whether `path` is `folder` or lies under it. Both are absolute and normal. */
export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder === '/' ? '/' : `${folder}/`);
}

/** The nearest of `targets` that is `path` or lies above it. */
export function enclosingTarget(path: string, targets: { has(target: string): boolean }): string | undefined {
  for (let at = path; at.length > 1; at = parentOf(at)) {
    if (targets.has(at)) return at;
  }
  return undefined;
}

/** The folder above, which is the empty string at the top of a relative path and of an absolute one. */
export function parentOf(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf('/'), 0));
}

export function baseName(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

/** Drops doubled and trailing slashes and `.` parts, so that one place has one spelling. */
export function normalPath(path: string): string {
  return `/${path
    .split('/')
    .filter((part) => part !== '' && part !== '.')
    .join('/')}`;
}

export function climbs(path: string): boolean {
  return path.split('/').includes('..');
}
