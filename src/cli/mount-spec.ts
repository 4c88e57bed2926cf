import { normalPath } from '../model/paths.js';
import { invalid } from '../model/refusal.js';

/** The options of Docker's `-v`. Only `rw` has an effect, since a job gets a copy and that is read-only by default. */
const OPTION = '(?:ro|rw|z|Z|cached|delegated|consistent|nocopy)';
const OPTIONS = new RegExp(`:(${OPTION}(?:,${OPTION})*)$`);

export function sourceAndPath(flag: string, spec: string): { local: string; path: string; writable: boolean } {
  const options = OPTIONS.exec(spec)?.[1]?.split(',') ?? [];
  const { local, path } = splitSpec(spec.replace(OPTIONS, ''));
  if (!local || !path.startsWith('/'))
    throw invalid(`${flag}: expected SRC:/path, with an absolute path, got "${spec}"`);
  const writable = options.includes('rw');
  if (writable && options.includes('ro')) throw invalid(`${flag}: "${spec}" asks for both ro and rw`);
  if (writable && flag !== '--in') throw invalid(`${flag}: is always read-only; remove ":rw" from "${spec}"`);
  return { local, path: normalPath(path), writable };
}

/** Splits at the last `:/`, since a local name may hold a colon. */
export function splitSpec(spec: string): { local: string; path: string } {
  const at = spec.lastIndexOf(':/');
  return { local: spec.slice(0, Math.max(at, 0)), path: spec.slice(at + 1) };
}
