import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { hasCode } from '../../model/refusal.js';
import { BerthError } from '../errors.js';

export interface GitState {
  /** Null before the first commit. */
  commit: string | null;
  dirty: boolean;
}

/** Git is not installed, or finds no repository behind a `.git`. */
export class NoGitError extends BerthError {}

/** A git hook sets these, and they would point git at the hook's repository whatever the folder. */
const HOOK_VARIABLES = /^GIT_(DIR|WORK_TREE|INDEX_FILE|COMMON_DIR|PREFIX|\w+_PATHSPECS)$/;

export function isUnderGit(folder: string): boolean {
  return existsSync(join(folder, '.git')) || (dirname(folder) !== folder && isUnderGit(dirname(folder)));
}

/** The paths that are tracked, or untracked and not ignored. A submodule or a nested repository is one path. */
export async function gitPaths(folder: string): Promise<string[]> {
  const listed = await git(folder, ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  const paths = listed.split('\0').map((path) => (path.endsWith('/') ? path.slice(0, -1) : path));
  // A file with a merge conflict is listed once for each side. Sorting makes the order the same after `git add`.
  return paths.sort().filter((path, index) => path !== '' && path !== '.' && path !== paths[index - 1]);
}

/** Whether the repository around a folder ignores all of it, as one that tracks a home folder's settings does. */
export async function isIgnoredByGit(folder: string): Promise<boolean> {
  return !existsSync(join(folder, '.git')) && (await git(folder, ['check-ignore', '.'], [1])) !== '';
}

/** Changes outside `folder`, in Berth's temporaries and under the paths of `omitted` do not make it dirty. */
export async function gitState(folder: string, omitted: string[]): Promise<GitState> {
  const flags = ['--porcelain=v2', '-z', '--branch', '--no-ahead-behind', '--no-renames', '--untracked-files=normal'];
  const paths = ['.', ':(exclude,glob)**/.berth-*', ':(exclude,glob)**/.berth-*/**'];
  const excluded = omitted.map((path) => `:(exclude,literal)${path}`);
  const lines = (await git(folder, ['status', ...flags, '--', ...paths, ...excluded])).split('\0');
  return {
    commit: lines.map((line) => /^# branch\.oid ([0-9a-f]+)$/.exec(line)?.[1]).find(Boolean) ?? null,
    dirty: lines.some((line) => line !== '' && !line.startsWith('#')),
  };
}

function git(folder: string, args: string[], allowedCodes: unknown[] = []): Promise<string> {
  const inherited = Object.entries(process.env).filter(([name]) => !HOOK_VARIABLES.test(name));
  // Without optional locks git writes nothing, so a commit that the user makes meanwhile cannot fail on our lock.
  const env = { ...Object.fromEntries(inherited), LC_ALL: 'C', GIT_OPTIONAL_LOCKS: '0' };
  return new Promise((resolve, reject) => {
    execFile('git', args, { cwd: folder, env, maxBuffer: Infinity }, (error, stdout, stderr) => {
      if (!error || allowedCodes.includes(error.code)) resolve(stdout);
      else if (hasCode(error, 'ENOENT')) reject(new NoGitError('git is not installed'));
      else if (stderr.includes('not a git repository')) reject(new NoGitError(`git finds no repository at ${folder}`));
      else reject(new BerthError(`git cannot list ${folder}: ${stderr.trim() || error.message}`));
    });
  });
}
