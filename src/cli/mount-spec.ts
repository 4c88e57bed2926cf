import { existsSync } from 'node:fs';
import type { PlatformPath } from 'node:path';
import { normalPath } from '../model/paths.js';
import { invalid } from '../model/refusal.js';
import { driveLength, withHome } from './local-path.js';

/** The options of Docker's `-v`. Only `rw` has an effect, since a job gets a copy and that is read-only by default. */
const OPTION = '(?:ro|rw|z|Z|cached|delegated|consistent|nocopy)';
const OPTIONS = new RegExp(`:(${OPTION}(?:,${OPTION})*)$`);

export function sourceAndPath(
  flag: string,
  spec: string,
  paths?: PlatformPath,
): { local: string; path: string; writable: boolean } {
  const options = OPTIONS.exec(spec)?.[1]?.split(',') ?? [];
  const { local, path } = splitSpec(spec.replace(OPTIONS, ''), paths);
  if (!local || !path.startsWith('/'))
    throw invalid(`${flag}: expected SRC:/path, with an absolute path, got "${spec}"`);
  const writable = options.includes('rw');
  if (writable && options.includes('ro')) throw invalid(`${flag}: "${spec}" asks for both ro and rw`);
  if (writable && flag !== '--in') throw invalid(`${flag}: is always read-only; remove ":rw" from "${spec}"`);
  return { local: existsSync(local) ? local : withHome(local, paths), path: normalPath(path), writable };
}

/** Splits at the last `:/`, since a local name may hold a colon. With no such separator, all of it is the path. */
export function splitSpec(spec: string, paths?: PlatformPath): { local: string; path: string } {
  const at = spec.lastIndexOf(':/');
  return at < driveLength(spec, paths)
    ? { local: '', path: spec }
    : { local: spec.slice(0, at), path: spec.slice(at + 1) };
}
