import type { Stats } from 'node:fs';
import { lstat, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { baseName, parentOf } from '../../model/paths.js';
import { ignoreMissing } from '../../model/refusal.js';
import { type Entries, type Entry, type Fetch, sameRecord, stage } from './entries.js';
import { isGitName } from './local-names.js';
import { sameContent } from './same-content.js';
import { isHiddenFolder } from './staging.js';

/** Why an entry goes beside the local one of its name. */
export type Clash = 'edited' | 'unsuccessful' | 'in_the_way' | 'repository';

/** A staged file, link or whole folder to put in place. */
export interface Move {
  path: string;
  /** What was there when the plan was made. */
  local: Stats | undefined;
  clash?: Clash | undefined;
  mode?: number | undefined;
}

export interface Plan {
  moves: Move[];
  /** New modes for local files whose content stays. */
  modes: Map<string, number>;
  /** Local entries that the tree does not have. */
  others: string[];
}

export interface Sides {
  folder: string;
  output: Entries;
  /** What the job was given from `folder`. Empty if it was given nothing from there. */
  base: Entries;
  /** Two unused paths, for the output's files and for the base's. */
  staged: string;
  stagedBase: string;
  fetch: Fetch;
  /** A local file that is not in the base, and changed after this time, is the user's edit. */
  editedAfter: number;
  keepExisting: boolean;
  signal: AbortSignal | undefined;
}

/** Downloads what the job changed, and decides where each entry goes. Changes nothing outside the staging folders. */
export async function planMerge(sides: Sides): Promise<Plan> {
  const { folder, output, base, staged, keepExisting, signal } = sides;
  const changed = await stageChanges(sides);
  const plan: Plan = { moves: [], modes: new Map(), others: [] };
  const children = new Map<string, string[]>();
  for (const path of output.keys()) {
    const siblings = children.get(parentOf(path)) ?? [];
    children.set(parentOf(path), siblings);
    siblings.push(path);
  }
  const under = (path: string): string[] => [path, ...(children.get(path) ?? []).flatMap(under)];
  const wholeFolders: Move[] = [];

  async function visitFolder(path: string): Promise<void> {
    if (base.size === 0)
      for (const name of await readdir(join(folder, path))) {
        const other = path ? `${path}/${name}` : name;
        if (!output.has(other) && !isHiddenFolder(name) && !isGitName(name)) plan.others.push(other);
      }
    for (const child of children.get(path) ?? []) await visit(child);
  }

  async function visit(path: string): Promise<void> {
    signal?.throwIfAborted();
    const entry = output.get(path);
    if (!entry) return;
    const local = await lstat(join(folder, path)).catch(ignoreMissing);
    if (local && isGitName(baseName(path))) return visitRepository(path, local);
    if (entry.type !== 'directory') return visitFile(path, entry, local);
    if (local?.isDirectory()) return visitFolder(path);
    if (!under(path).some((inner) => changed.has(inner))) return;
    // A repository is of use only whole. A local link is never followed, so that no name leads out of the destination.
    if (!local)
      (under(path).some((inner) => isGitName(baseName(inner))) ? wholeFolders : plan.moves).push({ path, local });
    else if (!(await isAllThere(under(path)))) wholeFolders.push({ path, local, clash: 'in_the_way' });
  }

  /** Files of two repositories do not mix, so the job's goes beside. `git status` alone rewrites the index. */
  async function visitRepository(path: string, local: Stats): Promise<void> {
    const paths = under(path).filter((inner) => baseName(inner) !== 'index');
    if (!(await isAllThere(paths))) wholeFolders.push({ path, local, clash: 'repository' });
  }

  async function isAllThere(paths: string[]): Promise<boolean> {
    for (const path of paths) {
      if (!changed.has(path) || output.get(path)?.type === 'directory') continue;
      if (!(await sameContent(join(staged, path), join(folder, path)))) return false;
    }
    return true;
  }

  async function visitFile(path: string, entry: Entry, local: Stats | undefined): Promise<void> {
    const mode = local?.isFile() ? modeOf(local, entry, base.get(path)) : undefined;
    if (local ? await isAllThere([path]) : !changed.has(path)) {
      if (local && mode !== undefined && mode !== (local.mode & 0o777) && !keepExisting) plan.modes.set(path, mode);
    } else plan.moves.push({ path, local, mode, clash: local && (await clashWith(path, entry, local)) });
  }

  async function clashWith(path: string, entry: Entry, local: Stats): Promise<Clash | undefined> {
    if (!local.isFile() && !local.isSymbolicLink()) return 'in_the_way';
    if (keepExisting) return 'unsuccessful';
    const given = base.get(path);
    if (!given) return local.ctimeMs > sides.editedAfter ? 'edited' : undefined;
    // The job had a copy of what the link leads to.
    if (local.isSymbolicLink() && given.type !== 'link' && entry.type === 'file') return 'in_the_way';
    return (await sameContent(join(sides.stagedBase, path), join(folder, path))) ? undefined : 'edited';
  }

  await visitFolder('');
  const rest = wholeFolders.flatMap(({ path }) => under(path)).filter((path) => !changed.has(path));
  if (rest.length > 0) await stage(pick(output, rest), staged, sides.fetch);
  plan.moves.push(...wholeFolders);
  return plan;
}

/** Returns the paths whose content the job changed. Only they are left in `staged`, with their bases in `stagedBase`. */
async function stageChanges({ output, base, staged, stagedBase, fetch, signal }: Sides): Promise<Set<string>> {
  const doubtful: Entries = new Map([...output].filter(([path, entry]) => !sameRecord(entry, base.get(path))));
  const asked = [...doubtful.keys()];
  await stage(doubtful, staged, fetch);
  for (const path of asked) if (!doubtful.has(path)) output.delete(path);

  const given = pick(base, doubtful.keys());
  if (given.size > 0) await stage(given, stagedBase, fetch);
  const changed = new Set(doubtful.keys());
  for (const [path, { type }] of given) {
    signal?.throwIfAborted();
    if (type !== 'file' || output.get(path)?.type !== 'file') continue;
    if (!(await sameContent(join(staged, path), join(stagedBase, path)))) continue;
    changed.delete(path);
    await rm(join(staged, path));
  }
  return changed;
}

/** The local file's mode, with the execute bits that the job set or cleared. */
function modeOf(local: Stats, entry: Entry, given: Entry | undefined): number | undefined {
  if (entry.type !== 'file') return undefined;
  const mode = local.mode & 0o777;
  const before = given?.type === 'file' ? given.executable : false;
  if (before === undefined || before === (entry.executable ?? false)) return mode;
  if (!entry.executable) return mode & ~0o111;
  return mode & 0o100 ? mode : mode | ((mode & 0o444) >> 2);
}

function pick(entries: Entries, paths: Iterable<string>): Entries {
  const picked: Entries = new Map();
  for (const path of paths) {
    const entry = entries.get(path);
    if (entry) picked.set(path, entry);
  }
  return picked;
}
