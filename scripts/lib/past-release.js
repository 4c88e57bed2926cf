import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { mustRun, root, say } from './project.js';

/** The commit released as 0.1.0. */
const COMMIT = '1bae56f';

/**
 * Builds the last release into the cache, from this repository's history, and returns the path of its CLI. Empty if
 * the history lacks that commit, as a shallow clone's does.
 */
export function ensurePastRelease() {
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'berth', `release-${COMMIT}`);
  const cli = join(folder, 'dist', 'cli', 'main.js');
  if (existsSync(cli)) return cli;
  if (spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: root }).status !== 0) return '';

  say(`Building the release ${COMMIT}`);
  const draft = `${folder}.${process.pid}`;
  mkdirSync(draft, { recursive: true });
  process.once('exit', () => rmSync(draft, { recursive: true, force: true }));
  mustRun('git', ['archive', '--output', join(draft, 'source.tar'), COMMIT]);
  mustRun('tar', ['-xf', 'source.tar'], { cwd: draft });
  rmSync(join(draft, 'source.tar'));
  if (!sharePackages(draft)) mustRun('npm', ['ci', '--ignore-scripts', '--include=dev', `--prefix=${draft}`]);
  mustRun(process.execPath, [join(draft, 'scripts', 'build.js')]);
  // Another run of the tests may have built it meanwhile.
  if (!existsSync(cli)) renameSync(draft, folder);
  return cli;
}

/** Hard-links this checkout's packages, if they include each of the release's at the same version. */
function sharePackages(release) {
  const [theirs, ours] = [release, root].map(
    (folder) => JSON.parse(readFileSync(join(folder, 'package-lock.json'), 'utf8')).packages,
  );
  const areSame = Object.entries(theirs).every(([path, { version }]) => !path || ours[path]?.version === version);
  return areSame && spawnSync('cp', ['-al', join(root, 'node_modules'), release]).status === 0;
}
