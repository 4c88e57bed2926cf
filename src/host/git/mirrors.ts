import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import pLimit, { type LimitFunction } from 'p-limit';
import { invalid } from '../../model/refusal.js';
import { type GitMirrors, withoutCredentials } from '../../model/requests/git.js';
import type { GitMount, GitObject } from '../../model/requests/mounts.js';
import { shown } from '../../model/validation.js';
import { writeAtomically } from '../../streams/atomic-write.js';

const MAX_COMMITS = 5000;

const SETTINGS = [
  // An object that a container was resolved to has to outlast a forced push.
  'gc.auto=0',
  'maintenance.auto=false',
  'transfer.fsckObjects=true',
  // Only the host that an admin allowed is ever contacted.
  'http.followRedirects=false',
  'protocol.ext.allow=never',
  'http.lowSpeedLimit=1',
  'http.lowSpeedTime=120',
  'tar.umask=022',
].flatMap((setting) => ['-c', setting]);

const ENVIRONMENT = { GIT_TERMINAL_PROMPT: '0', GIT_NO_REPLACE_OBJECTS: '1', LC_ALL: 'C' };

/** Bare copies of the repositories that jobs mount. */
export class Mirrors implements GitMirrors {
  readonly #mutexes = new Map<string, LimitFunction>();
  /** When each repository's latest successful fetch began. */
  readonly #fetchedAt = new Map<string, number>();

  constructor(private readonly folder: string) {}

  async resolve(url: string, mount: GitMount, signal: AbortSignal): Promise<GitObject[]> {
    const git = (args: string[], input = '') => this.git(url, args, { input, cancelSignal: signal });
    const commitOf = (name: string) =>
      git(['rev-parse', '--verify', '--quiet', '--end-of-options', `${name}^{commit}`]);
    // A full commit hash always means the same commit, so no fetch is needed if the mirror has it.
    const isKnown = /^[0-9a-f]{40}$/.test(mount.commit ?? '') && !(await commitOf(String(mount.commit))).failed;
    if (!isKnown) await this.update(url, signal);

    const wanted = mount.commit ?? String(mount.revisions);
    const commits = await (mount.commit
      ? commitOf(wanted)
      : git(['rev-list', '--topo-order', `--max-count=${MAX_COMMITS}`, ...wanted.split(/\s+/), '--']));
    signal.throwIfAborted();
    if (commits.failed || !commits.stdout)
      throw invalid(`the repository has no commit ${mount.commit ? '' : 'in '}${shown(wanted)}`);

    const path = (mount.path ?? '/').slice(1);
    const names = commits.stdout.split('\n').map((commit) => `${commit}:${path}\n`);
    const { stdout } = await git(['cat-file', '--batch-check=%(objecttype) %(objectname)'], names.join(''));
    signal.throwIfAborted();
    const objects = [...new Set(stdout.match(/^(tree|blob) [0-9a-f]+$/gm))].map((line): GitObject => {
      const hash = line.slice('tree '.length);
      return line.startsWith('tree') ? { tree: hash } : { blob: hash };
    });
    if (objects.length === 0) throw invalid(`there is no ${shown(path)} in ${shown(wanted)}`);
    return objects;
  }

  async *read(url: string, { tree, blob }: GitObject): AsyncGenerator<Uint8Array> {
    const args = tree ? ['archive', '--format=tar', tree] : ['cat-file', 'blob', String(blob)];
    const git = execa('git', ['--git-dir', this.pathOf(url), ...SETTINGS, ...args], {
      env: ENVIRONMENT,
      buffer: false,
      stdin: 'ignore',
      stderr: 'ignore',
      reject: false,
    });
    try {
      yield* git.stdout;
      if ((await git).failed) throw invalid(`the control host's copy of the repository has lost ${tree ?? blob}`);
    } finally {
      git.kill();
    }
  }

  /** Fetches of one repository run one at a time. A fetch that began after this call makes another unnecessary. */
  update(url: string, signal: AbortSignal): Promise<void> {
    const askedAt = performance.now();
    const mutex = this.#mutexes.get(url) ?? pLimit(1);
    this.#mutexes.set(url, mutex);
    const fetched = mutex(async () => {
      if (signal.aborted || (this.#fetchedAt.get(url) ?? 0) > askedAt) return;
      const startedAt = performance.now();
      await this.fetch(url, signal);
      this.#fetchedAt.set(url, startedAt);
    });
    return new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason), { once: true });
      fetched.then(resolve, reject);
    });
  }

  private async fetch(url: string, signal: AbortSignal): Promise<void> {
    const path = this.pathOf(url);
    if (!existsSync(path)) {
      await mkdir(this.folder, { recursive: true });
      await writeAtomically(path, (temporary) =>
        execa('git', ['init', '--quiet', '--bare', temporary]).catch(() =>
          Promise.reject(invalid('git does not work on the control host')),
        ),
      );
    }
    // An admin has vouched for a local repository, whoever owns its files.
    const local = url.startsWith('/') ? ['--upload-pack', "git -c safe.directory='*' upload-pack"] : [];
    const fetch = (refspecs: string[]) =>
      this.git(url, ['fetch', '--quiet', '--prune', ...local, '--', url, ...refspecs], { cancelSignal: signal });
    const refs = ['+refs/heads/*:refs/heads/*', '+refs/tags/*:refs/tags/*'];
    await this.git(url, ['symbolic-ref', 'HEAD', 'refs/berth/head'], {});
    // A bare repository's HEAD may name a branch that it does not have.
    const first = await fetch([...refs, '+HEAD:refs/berth/head']);
    const result = /couldn't find remote ref/.test(first.stderr) ? await fetch(refs) : first;
    signal.throwIfAborted();
    if (result.failed) throw invalid(withoutCredentials(`cannot fetch ${url}: ${result.stderr.trim().split('\n')[0]}`));
  }

  private git(url: string, args: string[], options: { input?: string; cancelSignal?: AbortSignal }) {
    // In a session of its own, ssh has no terminal to ask for a password on.
    return execa('git', ['--git-dir', this.pathOf(url), ...SETTINGS, ...args], {
      env: ENVIRONMENT,
      reject: false,
      detached: true,
      input: '',
      ...options,
    });
  }

  private pathOf(url: string): string {
    return join(this.folder, `${createHash('sha256').update(url).digest('hex').slice(0, 32)}.git`);
  }
}
