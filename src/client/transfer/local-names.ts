import { createHash } from 'node:crypto';
import { baseName, parentOf } from '../../model/paths.js';

/** What a file system makes of names. */
export interface NameRules {
  /** It refuses, or gives a meaning to, the names that Windows does. */
  windows: boolean;
  foldsCase: boolean;
  foldsUnicode: boolean;
}

const MAX_NAME_BYTES = 255;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;
/** Such as `GIT~1`, by which Windows also reaches `.git`. */
const WINDOWS_SHORT_NAME = /^[^.]{1,6}~\d+(\.[^.]{1,3})?$/;
/** HFS+ ignores these characters when it compares names. */
const IGNORED = /[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g;

/** The local path of each relative path and of the folders above it. Of two names that collide, the first is kept. */
export function localPaths(paths: Iterable<string>, rules: NameRules): Map<string, string> {
  const local = new Map<string, string>();
  const taken = new Set<string>();
  const place = (path: string): string => {
    const known = local.get(path);
    if (known !== undefined) return known;
    const folder = path.includes('/') ? `${place(parentOf(path))}/` : '';
    const name = legalName(baseName(path), rules);
    let chosen = folder + name;
    for (let count = 2; taken.has(folded(chosen, rules)); count++) chosen = folder + withSuffix(name, `.${count}`);
    taken.add(folded(chosen, rules));
    local.set(path, chosen);
    return chosen;
  };
  for (const path of paths) place(path);
  return local;
}

/** Whether some file system takes this name for `.git`. */
export const isGitName = (name: string) => name.replace(IGNORED, '').toLowerCase() === '.git';

/** Appends to a name, and shortens the name if the two would be too long. */
export function withSuffix(name: string, suffix: string): string {
  const characters = [...name].slice(0, MAX_NAME_BYTES);
  while (Buffer.byteLength(characters.join('') + suffix) > MAX_NAME_BYTES) characters.pop();
  return characters.join('') + suffix;
}

function legalName(name: string, { windows }: NameRules): string {
  let legal = /^\.\.?$/.test(name) ? escaped(name) : name;
  if (windows) {
    legal = legal.replace(/[<>:"\\|?*\p{Cc}]|[. ]$/gu, escaped);
    if (WINDOWS_DEVICE.test(legal)) legal = legal.replace(/^./, escaped);
    if (WINDOWS_SHORT_NAME.test(legal)) legal = legal.replaceAll('~', escaped);
  }
  if (Buffer.byteLength(legal) <= MAX_NAME_BYTES) return legal;
  return withSuffix(legal, `-${createHash('sha256').update(name).digest('hex').slice(0, 8)}`);
}

const escaped = (text: string) => Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');

function folded(path: string, { foldsCase, foldsUnicode }: NameRules): string {
  const cased = foldsCase ? path.toLowerCase().toUpperCase() : path;
  return foldsUnicode ? cased.normalize('NFD').replace(IGNORED, '') : cased;
}
