import { realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { isWithin } from '../../model/paths.js';
import type { Site } from '../../model/records/site.js';
import type { Mounts } from '../../model/requests/mounts.js';
import { rootAbove } from '../../model/runners/host-roots.js';
import { SlurmError } from '../command.js';
import { COMMANDS, TOOLS_PATH } from '../job/spec.js';
import { isSet, listOf, type Options } from '../options.js';
import { unsupported } from './job-options.js';

const USUAL_FOLDER = '/usr/bin';

const rootsText = ({ host_roots }: Site) => host_roots.map(({ path }) => path).join(', ') || 'there are none';

/** The folder that this command was run in, spelled so that the runners have it. */
export function submitFolder(site: Site): string {
  const [real, spelled] = [process.cwd(), process.env.PWD];
  if (rootAbove(real, site.host_roots) || !spelled) return real;
  return statSync(spelled, { throwIfNoEntry: false }) && realpathSync(spelled) === real ? resolve(spelled) : real;
}

/** Whatever a job wrote to any other place would go with its container. */
export function requireShared(what: string, path: string, site: Site, isWritten: boolean): void {
  const root = rootAbove(path, site.host_roots);
  if (!root)
    throw new SlurmError(
      `${what}, ${path}, is under none of the runners' host_roots (${rootsText(site)}); an admin can add one`,
    );
  if (isWritten && root.readOnly)
    throw new SlurmError(`${what}, ${path}, is under ${root.path}, which jobs can only read`);
}

/**
 * Every root at its own path, as on a Slurm node. The job goes to a runner that has those of its working folder and its
 * home, and does without any other that the runner lacks.
 */
export function hostMountsOf(options: Options, site: Site, workDir: string, notices: string[]): Mounts {
  const home = isSet(options, 'no-container-mount-home') ? undefined : homedir();
  const needed = [workDir, home].map((path) => path && rootAbove(path, site.host_roots));
  if (home && !needed[1]) notices.push('your home, which is under none of the host_roots');
  const own = containerMounts(options);
  const overlaps = (path: string) =>
    Object.keys(own).some((target) => isWithin(path, target) || isWithin(target, path));
  const roots = site.host_roots.filter((root) => needed.includes(root) || !overlaps(root.path));
  const usual = roots.map((root) => [
    root.path,
    { kind: 'host', path: root.path, ...(!needed.includes(root) && { optional: true }) },
  ]);
  return { ...Object.fromEntries(usual), ...own };
}

/** Pyxis's `SRC:DST[:ro]`. */
function containerMounts(options: Options): Mounts {
  const mounts: Mounts = {};
  for (const spec of listOf(options['container-mounts']) ?? []) {
    const [source = '', target = source, mode = 'rw'] = spec.split(':');
    if (!target.startsWith('/') || !/^r[ow]$/.test(mode))
      throw unsupported(`--container-mounts=${spec}`, 'it takes SRC:/DST[:ro]');
    mounts[resolve(target)] = { kind: 'host', path: resolve(source), ...(mode === 'ro' && { writable: false }) };
  }
  return mounts;
}

/** The commands are also where Slurm has them, since a login shell replaces PATH. */
export function toolMountsBeside(mounts: Mounts): Mounts {
  const isTaken = Object.keys(mounts).some((target) => isWithin(USUAL_FOLDER, target));
  const usual = (isTaken ? [] : COMMANDS).map((name) => [
    `${USUAL_FOLDER}/${name}`,
    { kind: 'text', content: `#!/bin/sh\nexec ${TOOLS_PATH}/bin/${name} "$@"\n` },
  ]);
  return { [TOOLS_PATH]: { kind: 'tools' }, ...Object.fromEntries(usual) };
}
