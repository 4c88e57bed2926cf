import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { hasCode } from '../../model/refusal.js';
import { BerthError } from '../errors.js';
import type { GitState } from './git.js';
import { IGNORE_FILE, IgnoreRules } from './ignore-rules.js';
import { isFolder, Listing } from './listing.js';

export interface SelectOptions {
  /** Patterns to leave out, as in `.gitignore`. */
  exclude?: string[] | undefined;
  /** The local folder that the run's output goes to. It is left out if it lies within the input. */
  destination?: string | undefined;
}

export interface Project {
  listing: Listing;
  /** Undefined outside git. */
  git: GitState | undefined;
  notices: string[];
}

const MAX_NAMED = 5;

/** What a project outside git leaves out, unless an ignore file brings it back with `!`. */
const DEFAULT_IGNORES = [
  ...['.git', '.hg/', '.svn/', '.env', '.DS_Store'],
  ...['.venv/', 'venv/', 'node_modules/', '.tox/'],
  ...['__pycache__/', '.ipynb_checkpoints/', '.mypy_cache/', '.pytest_cache/', '.ruff_cache/'],
];

/** Lists a file, or all of a folder but what `.berthignore` and the options leave out. */
export function listInput(path: string, { exclude, destination }: SelectOptions = {}): Listing {
  const root = existingRoot(path);
  const rules = new IgnoreRules(root, { files: [IGNORE_FILE], exclude });
  const listing = new Listing(path, root, rules, omittedFrom(root, destination));
  if (isFolder(root)) listing.addFolder('');
  else listing.addRoot();
  return listing;
}

/** Lists what git would track in a folder. Outside git, the folder's ignore files decide. */
export async function listProject(path: string, { exclude, destination }: SelectOptions = {}): Promise<Project> {
  const root = existingRoot(path);
  if (!isFolder(root)) throw new BerthError(`${path} is a file, and a project is a folder`);
  const omitted = omittedFrom(root, destination);
  const { gitPaths, gitState, isIgnoredByGit, isUnderGit, NoGitError } = await import('./git.js');
  const notices: string[] = [];

  async function addRepository(listing: Listing, folder: string): Promise<void> {
    for (const name of await gitPaths(join(root, folder))) {
      const path = folder ? `${folder}/${name}` : name;
      if (!listing.add(path)?.isDirectory()) continue;
      if (existsSync(join(root, path, '.git'))) await addRepository(listing, path);
      else if (readdirSync(join(root, path)).length === 0)
        notices.push(
          `the submodule ${path} is not checked out, so it is sent empty; run "git submodule update --init"`,
        );
    }
  }

  if (isUnderGit(root)) {
    const listing = new Listing(path, root, new IgnoreRules(root, { files: [IGNORE_FILE], exclude }), omitted);
    try {
      const [, git] = await Promise.all([addRepository(listing, ''), gitState(root, omitted)]);
      if (listing.paths.length > 0 || !(await isIgnoredByGit(root))) return { listing, git, notices };
    } catch (error) {
      if (!(error instanceof NoGitError)) throw error;
      notices.push(`${error.message}, so the project's ignore files decide what is sent, and no commit is recorded`);
    }
  }
  const rules = new IgnoreRules(root, { files: ['.gitignore', IGNORE_FILE], defaults: DEFAULT_IGNORES, exclude });
  const listing = new Listing(path, root, rules, omitted);
  listing.addFolder('');
  return { listing, git: undefined, notices };
}

/** One notice of what is listed but seldom meant to be sent: a `.git`, a virtual environment or a `.env`. */
export function seldomMeantNotice(listings: Listing[]): string | undefined {
  const pattern = /(?:^|\/)\.(?:git|venv|env|env\.local)$|\/(?:pyvenv\.cfg|conda-meta)$/;
  const found = listings.flatMap(({ path: top, paths }) =>
    paths
      .filter((path) => pattern.test(path))
      .map((path) => join(top, path.replace(/\/(pyvenv\.cfg|conda-meta)$/, ''))),
  );
  const names = [...new Set(found)];
  if (names.length === 0) return undefined;
  const more = names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : '';
  return `sending ${names.slice(0, MAX_NAMED).join(', ')}${more} too. To leave such files out, use --exclude or a ${IGNORE_FILE}`;
}

function existingRoot(path: string): string {
  try {
    return realpathSync.native(resolve(path));
  } catch (error) {
    if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP')) throw error;
    const isLink = isFolder(dirname(path)) && readdirSync(dirname(path)).includes(basename(path));
    throw new BerthError(`${resolve(path)} ${isLink ? 'is a link that leads nowhere' : 'does not exist'}`);
  }
}

/** The destination's paths within the root: where it really is, and the link to it if it is one. */
function omittedFrom(root: string, destination: string | undefined): string[] {
  if (destination === undefined) return [];
  const place = resolve(destination);
  const paths = [realPlace(place), join(realPlace(dirname(place)), basename(place))].map((at) => relative(root, at));
  const within = paths.filter((path) => path !== '' && path.split(sep)[0] !== '..' && !isAbsolute(path));
  return [...new Set(within.map((path) => path.split(sep).join('/')))];
}

/** The real path of a place that may not exist yet. */
function realPlace(path: string): string {
  if (existsSync(path)) return realpathSync.native(path);
  return dirname(path) === path ? path : join(realPlace(dirname(path)), basename(path));
}
