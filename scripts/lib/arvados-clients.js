import { spawnSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached, ensureSystemPackages, findProgram, mustRun, say } from './project.js';

const VERSION = '3.2.1';
const PACKAGES = ['arvados-python-client', 'arvados-cwl-runner', 'arvados-fuse'];

const works = (program, ...args) => spawnSync(program, args, { stdio: 'ignore' }).status === 0;

/** Installs Arvados's own clients, and cwltool with them, in a virtual environment. Returns its folder of programs. */
export function ensureArvadosClients() {
  const folder = cached(`arvados-${VERSION}`);
  const done = join(folder, 'installed');
  // arv-mount's FUSE binding is compiled when it is installed.
  const missing = ensureSystemPackages({
    'python3-venv': () => works('python3', '-c', 'import ensurepip'),
    'python3-dev': () =>
      works('python3', '-c', 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")'),
    'build-essential': () => findProgram('cc'),
    'pkg-config': () => findProgram('pkg-config'),
    'libfuse-dev': () => works('pkg-config', 'fuse'),
    fuse3: () => findProgram('fusermount'),
  });
  if (!existsSync(done)) {
    const packages = PACKAGES.filter((name) => name !== 'arvados-fuse' || missing.length === 0);
    say(`Installing with pip: ${packages.join(' ')}`);
    mustRun('python3', ['-m', 'venv', folder]);
    mustRun(join(folder, 'bin', 'pip'), [
      'install',
      '--quiet',
      '--disable-pip-version-check',
      ...packages.map((name) => `${name}==${VERSION}`),
    ]);
    if (packages.length === PACKAGES.length) writeFileSync(done, '');
  }
  return join(folder, 'bin');
}
