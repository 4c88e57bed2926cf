import { chownSync, statSync } from 'node:fs';
import { execa } from 'execa';
import { root } from '../../scripts/lib/project.js';

export const NOBODY = 65_534;

/** Has a Berth run as nobody in the group of Docker's socket, from copies that nobody can read. It needs root. */
export async function dropPrivileges(berth) {
  const { gid } = statSync((berth.env.DOCKER_HOST ?? process.env.DOCKER_HOST).replace('unix://', ''));
  const copy = (from, to) =>
    execa('sh', ['-c', 'cp -alL "$0" "$1" 2>/dev/null || { rm -rf "$1"; cp -aL "$0" "$1"; }', from, berth.path(to)]);
  for (const name of ['dist', 'node_modules', 'package.json']) await copy(`${root}/${name}`, name);
  await copy(process.env.BERTH_TEMPORAL_BINARY, 'temporal');
  await copy(process.execPath, 'node');
  chownSync(berth.folder, NOBODY, NOBODY);
  berth.command = [
    'setpriv',
    `--reuid=${NOBODY}`,
    `--regid=${NOBODY}`,
    `--groups=${gid}`,
    berth.path('node'),
    berth.path('dist/cli/main.js'),
  ];
  Object.assign(berth.env, { HOME: berth.folder, BERTH_TEMPORAL_BINARY: berth.path('temporal') });
}
