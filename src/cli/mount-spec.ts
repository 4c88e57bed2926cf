import { normalPath } from '../model/paths.js';
import { invalid } from '../model/refusal.js';

export function sourceAndPath(flag: string, spec: string): { local: string; path: string } {
  // Inputs are always read-only, so Docker's `:ro` suffix is accepted and ignored.
  const { local, path } = splitSpec(spec.replace(/:ro$/, ''));
  if (!local || !path.startsWith('/'))
    throw invalid(`${flag}: expected SRC:/path, with an absolute path, got "${spec}"`);
  return { local, path: normalPath(path) };
}

/** Splits at the last `:/`, since a local name may hold a colon. */
export function splitSpec(spec: string): { local: string; path: string } {
  const at = spec.lastIndexOf(':/');
  return { local: spec.slice(0, Math.max(at, 0)), path: spec.slice(at + 1) };
}
