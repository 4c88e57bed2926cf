import { enclosingTarget, isWithin, parentOf } from '../paths.js';
import { invalid } from '../refusal.js';
import { fieldName, shown } from '../validation.js';
import { isWritable, type Mount, type Mounts, mountField } from './mounts.js';

type Enclosing = (path: string) => Mount | undefined;

/** A placeholder for a secret mount, of which only the path is known here. */
const SECRET: Mount = { kind: 'text', content: '' };

/**
 * Mount kinds in which the runner creates nothing: a git tree may hold symbolic links, and the others are not the job's own.
 */
const SEALED = ['git_tree', 'keep', 'host', 'tools'];

/** The rules that hold between mounts, and between them and the output path. */
export function checkMounts(mounts: Mounts, outputPath: string | null, secretTargets: readonly string[] = []): void {
  const byTarget = new Map(Object.entries(mounts));
  const fieldOf = (target: string) => (target in mounts ? mountField(target) : fieldName(['secret_mounts', target]));
  for (const target of secretTargets) {
    if (byTarget.has(target)) throw invalid(`secret_mounts: ${shown(target)} is in mounts too`);
    byTarget.set(target, SECRET);
  }
  const enclosing: Enclosing = (path) => byTarget.get(enclosingTarget(path, byTarget) ?? '');
  for (const [target, mount] of byTarget) {
    const fault = mountFault(target, mount, enclosing);
    if (fault) throw invalid(`${fieldOf(target)}: ${fault}`);
  }
  if (outputPath === null) return;
  const holder = enclosing(outputPath);
  if (!holder)
    throw invalid(`output_path: ${shown(outputPath)} must be a mount or lie inside one; mount {"kind": "tmp"} there`);
  if (holder.kind === 'host' || holder.kind === 'tools') throw invalid('output_path: cannot lie in a host folder');
  if (holder === SECRET) throw invalid('output_path: cannot be a secret');
}

function mountFault(target: string, mount: Mount, enclosing: Enclosing): string | undefined {
  if (target === 'stdout' || target === 'stderr') {
    if (mount.kind !== 'file') return 'must be of kind "file"';
    const folder = enclosing(mount.path);
    const isInside =
      folder && isWritable(folder) && folder.kind !== 'host' && folder === enclosing(parentOf(mount.path));
    return isInside ? undefined : `path ${shown(mount.path)} must lie inside a writable mount of the job's own`;
  }
  if (mount.kind === 'file') {
    const source = enclosing(mount.path);
    if (!source || source.kind === 'file' || SEALED.includes(source.kind)) {
      return `path ${shown(mount.path)} must lie in a collection, output, tmp, json or text mount`;
    }
  }
  if (target === 'stdin') {
    const isTree = mount.kind === 'collection' || mount.kind === 'output' || mount.kind === 'git_tree';
    const isFile = isTree ? (mount.path ?? '/') !== '/' : !['tmp', 'keep', 'host', 'tools'].includes(mount.kind);
    return isFile ? undefined : 'must be a file: json, text, file, or a collection with a path';
  }
  const above = enclosing(parentOf(target));
  // Where both have their paths of the host, the mount point is the inner folder itself.
  if (mount.kind === 'host' && mount.path === target && above?.kind === 'host' && above.path)
    if (isWithin(target, above.path) && enclosing(above.path) === above && enclosing(parentOf(above.path)) !== above)
      return undefined;
  if (above?.kind === 'json' || above?.kind === 'text') return `lies inside a ${above.kind} mount, which is a file`;
  return above && SEALED.includes(above.kind)
    ? `lies inside a ${above.kind} mount, which cannot hold others`
    : undefined;
}
