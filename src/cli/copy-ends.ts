import path, { type PlatformPath } from 'node:path';
import { invalid } from '../model/refusal.js';
import { isSpelledAsPath, withHome } from './local-path.js';

/** Reads the two arguments of `berth cp`, of which one is `ID:PATH`. */
export function copyEnds(src: string, dest: string, paths: PlatformPath = path) {
  if (src === '-' || dest === '-') throw invalid('cp takes no tar stream; use "berth exec -i ID tar ..." for that');
  if (src === '' || dest === '') throw invalid('a path is empty');
  const [from, to] = [src, dest].map((text) => (isSpelledAsPath(text, paths) ? null : /^([^:]+):(.*)$/s.exec(text)));
  const [, id, inside] = from ?? to ?? [];
  if (from && to) throw invalid('only one of the two may be ID:PATH; write a local name that has a colon as ./NAME');
  if (!id) throw invalid('one of the two has to be ID:PATH, as in "berth cp train.py dev:/work/"');
  if (!inside) throw invalid(`give a path after "${id}:", such as ${id}:/work, or ${id}:~ for its home`);
  return from
    ? ({ method: 'copyFrom', id, source: inside, destination: withHome(dest, paths) } as const)
    : ({ method: 'copyTo', id, source: withHome(src, paths), destination: inside } as const);
}
