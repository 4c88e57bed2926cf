import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Ignore } from 'ignore';
import { parentOf } from '../../model/paths.js';
import { patternsIn } from './ignore-file.js';

export const IGNORE_FILE = '.berthignore';

export interface IgnoreOptions {
  /** The names of the ignore files that are read in each folder. A later one overrides an earlier one. */
  files: string[];
  /** Patterns that an ignore file can override. */
  defaults?: string[];
  /** Patterns that no ignore file can override. */
  exclude?: string[] | undefined;
}

/** The patterns that apply under a folder, in the syntax and with the precedence of `.gitignore`. */
export class IgnoreRules {
  /** Every pattern that has been read so far. */
  readonly patterns: string[];
  readonly #byFolder = new Map<string, Ignore | undefined>();
  readonly #defaults: Ignore | undefined;
  readonly #exclude: Ignore | undefined;

  constructor(
    private readonly root: string,
    private readonly options: IgnoreOptions,
  ) {
    const exclude = (options.exclude ?? []).map(withoutDot);
    this.patterns = [...exclude];
    this.#defaults = extended(undefined, options.defaults ?? []);
    this.#exclude = extended(undefined, exclude);
  }

  ignores(path: string, isFolder: boolean): boolean {
    const name = isFolder ? `${path}/` : path;
    return Boolean(this.#exclude?.ignores(name) || this.#rulesIn(parentOf(path))?.ignores(name));
  }

  #rulesIn(folder: string): Ignore | undefined {
    if (this.#byFolder.has(folder)) return this.#byFolder.get(folder);
    const inherited = folder ? this.#rulesIn(parentOf(folder)) : this.#defaults;
    // As in git, an ignore file in an ignored folder is not read.
    const files = folder && this.ignores(folder, true) ? [] : this.options.files;
    const own = files
      .map((name) => `${this.root}/${folder ? `${folder}/` : ''}${name}`)
      .flatMap((file) => (existsSync(file) ? patternsIn(file) : []))
      .map((line) => fromRoot(withoutDot(line), folder));
    this.patterns.push(...own);
    const rules = extended(inherited, own);
    this.#byFolder.set(folder, rules);
    return rules;
  }
}

/** A shell completes a name to `./data`, which as a pattern would match nothing. */
const withoutDot = (pattern: string) => pattern.replace(/^(!?)\.\//, '$1/');

function extended(inherited: Ignore | undefined, patterns: string[]): Ignore | undefined {
  if (patterns.length === 0) return inherited;
  // The package is loaded on first use, since most commands have no patterns.
  const ignore = createRequire(import.meta.url)('ignore') as (options: object) => Ignore;
  return ignore({ ignorecase: false, allowRelativePaths: true })
    .add(inherited ?? [])
    .add(patterns);
}

/** Rewrites a pattern of a subfolder's ignore file so that it means the same at the root. */
function fromRoot(line: string, folder: string): string {
  if (!folder) return line;
  const negation = line.startsWith('!') ? '!' : '';
  const pattern = line.slice(negation.length);
  const isAnchored = pattern.trimEnd().slice(0, -1).includes('/');
  const prefix = folder.replace(/[\\*[]/g, '\\$&');
  return `${negation}/${prefix}/${isAnchored ? pattern.replace(/^\//, '') : `**/${pattern}`}`;
}
