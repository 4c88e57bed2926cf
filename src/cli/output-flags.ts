import { existsSync, statSync } from 'node:fs';
import { checkDestination } from '../client/transfer/destination.js';
import { normalPath } from '../model/paths.js';
import { invalid, messageOf } from '../model/refusal.js';
import { withHome } from './local-path.js';
import { splitSpec } from './mount-spec.js';

export interface OutputFlags {
  out?: string[];
  in?: string[];
  project?: string;
}

/** What this command was told about its output. A process runs one command, so there is one. */
export const ownOutput: {
  destination?: string;
  /** The local paths that it sends as inputs, if they are known. */
  sentFrom?: string[];
} = {};

/** `--out`: the path in the container, and the local place for its files if there is one. */
export function outputOf(flags: OutputFlags): { local: string | undefined; path: string } | undefined {
  const [spec, second] = flags.out ?? [];
  if (second !== undefined) throw invalid('--out: a job has one output; put the parts in folders under it');
  if (spec === undefined) return undefined;
  const { local, path } = splitSpec(spec);
  if (!path.startsWith('/')) throw invalid(`--out: expected [DEST:]/path, with an absolute path, got "${spec}"`);
  if (!flags.project) ownOutput.sentFrom = (flags.in ?? []).map((input) => withHome(splitSpec(input).local));
  return { local: local ? destinationOf(local) : undefined, path: normalPath(path) };
}

/** The folder that `--out` names, checked now so that no job runs for an output that cannot be written. */
export function destinationOf(text: string): string {
  const folder = withHome(text);
  if (folder === ownOutput.destination) return folder;
  if (existsSync(folder) && !statSync(folder).isDirectory())
    throw invalid(`--out: ${folder} is a file, and the output needs a folder`);
  try {
    checkDestination(folder);
  } catch (error) {
    throw invalid(`--out: ${messageOf(error)}`);
  }
  ownOutput.destination = folder;
  return folder;
}
