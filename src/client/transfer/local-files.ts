import { chmodSync, lstatSync, mkdirSync, renameSync, type Stats } from 'node:fs';
import { chmod, readdir, stat } from 'node:fs/promises';
import { basename, dirname, join, sep } from 'node:path';
import { emptyTree, type Tree } from '../../model/collections/tree.js';
import { baseName, parentOf } from '../../model/paths.js';
import { ignoreMissing } from '../../model/refusal.js';
import { BerthError } from '../errors.js';
import type { AttemptOptions, Notice } from '../sdk/attempts.js';
import { nameRulesIn, withDestination } from './destination.js';
import { type Entries, entriesIn, type Fetch } from './entries.js';
import { isGitName, localPaths, type NameRules, withSuffix } from './local-names.js';
import { clashNotices, notice } from './merge-notices.js';
import { type Clash, type Move, planMerge } from './merge-plan.js';
import { sameContent } from './same-content.js';
import { Staging } from './staging.js';

export interface MergeOptions extends Pick<AttemptOptions, 'signal' | 'onNotice'> {
  /** What the job was given from the destination. Only what the job changed in it is written. */
  base?: Entries | undefined;
  /** Whether the output would have this path of the base, had the job not deleted it. */
  expects?: ((path: string) => boolean) | undefined;
  /** Local files that changed after this time, in milliseconds, are not replaced. */
  editedAfter?: number | undefined;
  /** No local file is replaced. */
  keepExisting?: boolean | undefined;
  /** The id of the job that wrote the tree. It ends the name of an entry that goes beside a local one. */
  label?: string | undefined;
  /** Found by trial unless given. */
  nameRules?: NameRules;
}

/** A smaller difference between the file system's clock and this machine's may be only the time that a call takes. */
const MIN_SKEW_MS = 2000;

/**
 * Puts a tree's files into a folder that may already hold others. They are downloaded to a hidden folder first, so a
 * failed download changes nothing.
 */
export function mergeInto(folder: string, tree: Tree, fetch: Fetch, options: MergeOptions = {}): Promise<void> {
  return withDestination(folder, () =>
    Staging.with(async (staging) => {
      const { signal, keepExisting = false, editedAfter = Infinity, expects = () => true } = options;
      const probe = staging.pathIn(folder);
      mkdirSync(probe);
      const skew = lstatSync(probe).ctimeMs - Date.now();
      // A folder with nothing of the base in it gets every file.
      const hasBase = (await readdir(folder)).some((name) => options.base?.has(name));
      const base: Entries = (hasBase && options.base) || new Map();
      const { output, notices } = withLocalNames(tree, base, options.nameRules ?? nameRulesIn(probe));
      const staged = staging.pathIn(folder);
      const plan = await planMerge({
        ...{ folder, output, base, staged, fetch, keepExisting, signal },
        stagedBase: staging.pathIn(folder),
        editedAfter: editedAfter + (Math.abs(skew) > MIN_SKEW_MS ? skew : 0),
      });

      if (!options.label) refuseOtherKinds(folder, plan.moves);
      const ready: (Move & { from: string; to: string })[] = [];
      const clashes: { clash: Clash; beside: string }[] = [];
      const besideNames = (path: string) => namesBeside(path, options.label ?? 'new', output);
      for (const move of plan.moves) {
        signal?.throwIfAborted();
        const from = await staging.moveNear(join(staged, move.path), join(folder, parentOf(move.path)));
        if (move.mode !== undefined) await chmod(from, move.mode);
        const to = move.clash ? await freeOrSame(folder, besideNames(move.path), from) : move.path;
        if (move.clash) clashes.push({ clash: move.clash, beside: to });
        ready.push({ ...move, from, to });
      }

      // From here on nothing is awaited, so an interrupt cannot leave half of the files in place.
      signal?.throwIfAborted();
      for (const { path, local, clash, from, to } of ready) {
        const isRaced = !clash && !isUnchanged(local, look(join(folder, path)));
        const target = isRaced ? firstFree(folder, besideNames(path)) : to;
        if (isRaced) clashes.push({ clash: 'edited', beside: target });
        if (!clash || !look(join(folder, target))) renameSync(from, join(folder, target));
      }
      for (const [path, mode] of plan.modes) chmodSync(join(folder, path), mode);

      const deleted = [...base.keys()].filter((path) => {
        const isTopmost = !output.has(path) && (parentOf(path) === '' || output.has(parentOf(path)));
        return isTopmost && expects(path) && !path.split('/').some(isGitName) && look(join(folder, path));
      });
      const restored = ready.filter(({ path, local }) => !local && base.has(path)).map(({ path }) => path);
      const others = plan.others.filter((path) => !clashes.some(({ beside }) => beside === path));
      notices.push(
        ...clashNotices(folder, clashes),
        ...notice('conflict', `deleted in ${folder} but changed by the job, so they are back`, restored),
        ...notice('kept', `the job deleted these, and they are still in ${folder}`, deleted),
        ...notice('kept', `${folder} also holds earlier files, which are not part of this output`, others),
      );
      for (const each of notices) options.onNotice?.(each);
    }),
  );
}

/** Saves a tree's only file as `destination`, or inside it if that is a folder. */
export async function saveFile(destination: string, tree: Tree, fetch: Fetch, options: MergeOptions = {}) {
  const endsInSeparator = destination.endsWith('/') || destination.endsWith(sep);
  const isFolder = endsInSeparator || (await stat(destination).catch(ignoreMissing))?.isDirectory();
  const { base, onNotice, ...rest } = options;
  const single = emptyTree();
  for (const [name, segments] of tree.files) {
    const local = isFolder ? name : basename(destination);
    single.files.set(local, segments);
    if (tree.executable?.has(name)) single.executable = new Set([local]);
  }
  await mergeInto(isFolder ? destination : dirname(destination), single, fetch, {
    ...rest,
    onNotice: (each) => each.kind !== 'kept' && onNotice?.(each),
  });
}

/** A job's output goes beside what is in its way. For a plain collection, such a clash suggests the wrong destination. */
function refuseOtherKinds(folder: string, moves: Move[]): void {
  for (const { path, local, clash } of moves) {
    if (clash !== 'in_the_way' || local?.isSymbolicLink()) continue;
    const what = local?.isDirectory() ? 'a folder, and a file' : 'a file, and a folder';
    if (local?.isDirectory() || local?.isFile())
      throw new BerthError(`${join(folder, path)} is ${what} has to go there`);
  }
}

function withLocalNames(tree: Tree, base: Entries, rules: NameRules): { output: Entries; notices: Notice[] } {
  const linked = entriesIn(tree);
  const isRenamed = [...localPaths(linked.keys(), rules)].some(([path, local]) => path !== local);
  if (!isRenamed && !rules.windows) return { output: linked, notices: [] };

  // A link could miss its renamed target, and Windows lets few users make links. The tree has a copy for each.
  const { links, ...unlinked } = tree;
  const copies = entriesIn(unlinked);
  const paths = [...copies.keys()];
  const local = localPaths([...paths.filter((path) => base.has(path)), ...paths], rules);
  const renamed = [...local].filter(([path, to]) => baseName(path) !== baseName(to));
  const linkPaths = [...(links?.keys() ?? [])];
  return {
    output: new Map([...copies].map(([path, entry]) => [local.get(path) ?? path, entry])),
    notices: [
      ...notice(
        'renamed',
        'renamed to suit this file system',
        renamed.map(([path, to]) => `${path} to ${to}`),
      ),
      ...notice(
        'renamed',
        'these links are written as copies',
        linkPaths.filter((path) => copies.has(path)),
      ),
      ...notice(
        'skipped',
        'left out these links, which lead nowhere',
        linkPaths.filter((path) => !copies.has(path)),
      ),
    ],
  };
}

/** The paths that an entry may take when its own is in use: `model.berth-LABEL`, `model.berth-LABEL-2` and so on. */
function namesBeside(path: string, label: string, output: Entries): () => string {
  const name = baseName(path);
  let count = 0;
  const next = (): string => {
    count += 1;
    const beside = path.slice(0, -name.length) + withSuffix(name, `.berth-${label}${count > 1 ? `-${count}` : ''}`);
    return output.has(beside) ? next() : beside;
  };
  return next;
}

function firstFree(folder: string, next: () => string): string {
  const path = next();
  return look(join(folder, path)) ? firstFree(folder, next) : path;
}

/** Fetching the same output again makes no second copy of a file. */
async function freeOrSame(folder: string, next: () => string, staged: string): Promise<string> {
  const path = next();
  const isUsable = !look(join(folder, path)) || (await sameContent(staged, join(folder, path)));
  return isUsable ? path : freeOrSame(folder, next, staged);
}

function look(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch (error) {
    return ignoreMissing(error);
  }
}

/** By mtime, since replacing one hard link changes the ctime of the others. */
const isUnchanged = (before: Stats | undefined, now: Stats | undefined) =>
  !now || (before?.ino === now.ino && before.mtimeMs === now.mtimeMs && before.size === now.size);
