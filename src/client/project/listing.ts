import { createHash } from 'node:crypto';
import { lstatSync, readdirSync, readlinkSync, realpathSync, type Stats, statSync } from 'node:fs';
import { sep } from 'node:path';
import { parentOf } from '../../model/paths.js';
import { hasCode, messageOf } from '../../model/refusal.js';
import { isSettled } from '../cache/stamps.js';
import { BerthError } from '../errors.js';
import type { Filter } from '../transfer/scan-local.js';
import type { IgnoreRules } from './ignore-rules.js';

const TEMPORARY = /(^|\/)\.berth-/;
const FOLDS_NAMES = process.platform === 'darwin' || process.platform === 'win32';

/**
 * The entries of a local folder that are to be sent, and a fingerprint of their metadata. No file is opened. The calls
 * are synchronous, because for many small files they are several times quicker.
 */
export class Listing {
  readonly paths: string[] = [];
  /** False if a file changed so recently that a further change might leave its times as they are. */
  isSettled = true;
  readonly #startedAt = Date.now();
  readonly #links = new Set<string>();
  /** The real paths of the folders that were reached through links. */
  readonly #followed = new Set<string>();
  readonly #texts: string[] = [];
  readonly #numbers: number[] = [];

  /** `root` is the real path of `path`. The paths of `omitted` lie within it, and are left out with all they hold. */
  constructor(
    readonly path: string,
    readonly root: string,
    private readonly rules: IgnoreRules,
    private readonly omitted: string[],
  ) {}

  /** Adds a folder's entries, at any depth. */
  addFolder(folder: string): void {
    for (const name of readdirSync(this.#place(folder)).sort()) {
      const path = folder ? `${folder}/${name}` : name;
      if (!this.add(path)?.isDirectory()) continue;
      const count = this.paths.length;
      this.addFolder(path);
      // A folder that holds only the destination may have been made for it, and so must not change the next run's key.
      if (this.paths.length === count && this.omitted.some((omitted) => omitted.startsWith(`${path}/`))) {
        for (const list of [this.paths, this.#texts]) list.pop();
      }
    }
  }

  /** Adds one entry, unless it is ignored or gone. */
  add(path: string): Stats | undefined {
    if (this.#isOmitted(path)) return undefined;
    const stats = this.#lstat(path);
    if (!stats || this.rules.ignores(path, stats.isDirectory())) return undefined;
    // The pattern `data/` also leaves out a link to a folder, whose content would be sent in its place.
    if (stats.isSymbolicLink() && this.rules.ignores(path, true) && isFolder(this.#place(path))) return undefined;
    this.paths.push(path);
    if (stats.isSymbolicLink()) this.#links.add(path);
    this.#record(path, this.#place(path), stats);
    return stats;
  }

  /** Adds the root itself, where that is a file. */
  addRoot(): void {
    this.#record('', this.root, statSync(this.root));
  }

  /** Equal for two settled listings only if they would give the same collection. */
  fingerprint(): string {
    return createHash('sha256')
      .update(JSON.stringify([this.root, this.rules.patterns, this.#links.size > 0 && this.omitted]))
      .update(this.#texts.join('\0'))
      .update(Float64Array.from(this.#numbers))
      .digest('hex');
  }

  /** A test of whether a path is sent: one that is listed, a folder above one, or what a listed link leads to. */
  filter(): Filter {
    // Git may spell a name in another case or normal form than such a file system does.
    const fold = (path: string) => (FOLDS_NAMES ? path.normalize().toLowerCase() : path);
    const listed = new Set<string>();
    for (const path of this.paths) {
      for (let at = fold(path); at && !listed.has(at); at = parentOf(at)) listed.add(at);
    }
    const isUnderLink = (path: string): boolean =>
      path !== '' && (this.#links.has(path) || isUnderLink(parentOf(path)));
    return (path, isDirectory) =>
      listed.has(fold(path)) ||
      (isUnderLink(parentOf(path)) && !this.#isOmitted(path) && !this.rules.ignores(path, isDirectory));
  }

  #place(path: string): string {
    return `${this.root}/${path}`;
  }

  #isOmitted(path: string): boolean {
    return TEMPORARY.test(path) || this.omitted.some((omitted) => path === omitted || path.startsWith(`${omitted}/`));
  }

  #lstat(path: string): Stats | undefined {
    try {
      return lstatSync(this.#place(path));
    } catch (error) {
      if (this.rules.ignores(path, true)) return undefined;
      if (!hasCode(error, 'ENOENT', 'ENOTDIR')) throw error;
      // Node decodes each byte that is not UTF-8 to this character, and then cannot find the file.
      if (!path.includes('\uFFFD')) return undefined;
      throw new BerthError(`the name of ${this.#place(path)} is not UTF-8, which a collection needs; rename it`);
    }
  }

  #record(path: string, place: string, stats: Stats): void {
    if (stats.isFile()) {
      this.#texts.push(path);
      this.#numbers.push(stats.size, stats.mtimeMs, stats.ctimeMs, stats.ino, stats.mode);
      this.isSettled &&= isSettled(stats, this.#startedAt);
    } else if (stats.isSymbolicLink()) this.#recordLink(path, place);
    else this.#texts.push(`${path}/${stats.isDirectory() ? '' : '/other'}`);
  }

  /** A link may be sent as a copy of its target, so the fingerprint covers all that the link leads to. */
  #recordLink(path: string, place: string): void {
    try {
      this.#texts.push(`${path}//link/${readlinkSync(place)}`);
      const target = realpathSync.native(place);
      this.#texts.push(target);
      // A target within the root is sent only if it is listed itself.
      if (!target.startsWith(this.root + sep) && target !== this.root) this.#recordTarget(target);
    } catch (error) {
      this.#texts.push(messageOf(error));
      // Only a link that leads nowhere is fully described by its error.
      if (statIfAny(place)) this.isSettled = false;
    }
  }

  #recordTarget(place: string): void {
    const stats = lstatSync(place);
    this.#record(place, place, stats);
    if (!stats.isDirectory() || this.#followed.has(place)) return;
    this.#followed.add(place);
    for (const name of readdirSync(place).sort()) this.#recordTarget(`${place}/${name}`);
  }
}

export function isFolder(path: string): boolean {
  return statIfAny(path)?.isDirectory() ?? false;
}

function statIfAny(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}
