import { chownSync, statSync } from 'node:fs';
import { execa } from 'execa';
import { root } from '../../scripts/lib/project.js';

export const NOBODY = 65_534;

/** The words in front of a command that run it as this account. It needs root. */
export const asAccount = (uid, group = uid) => ['setpriv', `--reuid=${uid}`, `--regid=${uid}`, `--groups=${group}`];

/** Puts a copy that every account can read into the Berth's folder, and returns its path. */
export async function openCopy(berth, from, name) {
  const script = '[ -e "$1" ] || cp -alL "$0" "$1" 2>/dev/null || { rm -rf "$1"; cp -aL "$0" "$1"; }';
  await execa('sh', ['-c', script, from, berth.path(name)]);
  return berth.path(name);
}

/** Has a Berth run as nobody in the group of Docker's socket, from copies that nobody can read. It needs root. */
export async function dropPrivileges(berth) {
  const { gid } = statSync((berth.env.DOCKER_HOST ?? process.env.DOCKER_HOST).replace('unix://', ''));
  for (const name of ['dist', 'node_modules', 'package.json']) await openCopy(berth, `${root}/${name}`, name);
  const temporal = await openCopy(berth, process.env.BERTH_TEMPORAL_BINARY, 'temporal');
  const node = await openCopy(berth, process.execPath, 'node');
  chownSync(berth.folder, NOBODY, NOBODY);
  berth.command = [...asAccount(NOBODY, gid), node, berth.path('dist/cli/main.js')];
  Object.assign(berth.env, { HOME: berth.folder, BERTH_TEMPORAL_BINARY: temporal });
}
