import { existsSync, statSync } from 'node:fs';
import { normalPath } from '../model/paths.js';
import { invalid } from '../model/refusal.js';
import { splitSpec } from './mount-spec.js';

export interface OutputFlags {
  out?: string[];
}

/** `--out`: the path in the container, and the local place for its files if there is one. */
export function outputOf({ out = [] }: OutputFlags): { local: string | undefined; path: string } | undefined {
  const [spec, second] = out;
  if (second !== undefined) throw invalid('--out: a job has one output; put the parts in folders under it');
  if (spec === undefined) return undefined;
  const output = spec.includes(':/') ? splitSpec(spec) : { local: undefined, path: spec };
  if (!output.path.startsWith('/')) throw invalid(`--out: expected [DEST:]/path, with an absolute path, got "${spec}"`);
  if (output.local && existsSync(output.local) && !statSync(output.local).isDirectory()) {
    throw invalid(`--out: ${output.local} is a file, and the output needs a folder`);
  }
  return { ...output, path: normalPath(output.path) };
}
