import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { execa } from 'execa';

export const PYTHON_IMAGE = 'berth-test/python';

const PYTHON = '/usr/bin/python3';
const PROGRAMS = [PYTHON, '/usr/bin/bash', '/usr/bin/dash', '/usr/bin/busybox', '/usr/bin/env'];
/** What a wheel from PyPI may expect of any Linux. */
const FOR_WHEELS = ['gcc_s.so.1', 'stdc++.so.6', 'pthread.so.0', 'rt.so.1', 'dl.so.2', 'util.so.1'];
const UNUSED = ['test', 'config-3*', 'idlelib', 'lib2to3', 'ensurepip', 'tkinter', 'pydoc_data', 'distutils'];

/**
 * Makes an image of the machine's own python3 with its standard library, bash, dash (which is `sh`) and busybox, unless
 * the Docker daemon that `env` names has it already. It needs no network.
 */
export async function importPythonImage(env = {}) {
  if (!(await execa('docker', ['image', 'inspect', PYTHON_IMAGE], { env, reject: false })).failed) return;
  const lines = async (program, args) => (await execa(program, args, { lines: true })).stdout;
  const [library] = await lines(PYTHON, ['-c', 'import sysconfig; print(sysconfig.get_path("stdlib"))']);
  const modules = await lines('find', [library, '-name', '*.so']);
  // ldd fails on a static busybox, and still lists the others.
  const linked = await execa('ldd', [...PROGRAMS, ...modules], { reject: false });
  const libraries = linked.stdout.match(/\/\S+(?= \()/g);
  const system = dirname(libraries.find((path) => path.includes('/libc.so')));
  const files = new Set([...PROGRAMS, library, ...libraries, ...FOR_WHEELS.map((name) => `${system}/lib${name}`)]);

  const folder = mkdtempSync(join(tmpdir(), 'berth-python-'));
  try {
    for (const name of ['bin', 'tmp']) mkdirSync(join(folder, name));
    const applets = (await lines('/usr/bin/busybox', ['--list'])).map((name) => [name, 'busybox']);
    const links = { ...Object.fromEntries(applets), sh: 'dash', bash: 'bash', python: 'python3' };
    for (const [name, program] of Object.entries(links)) symlinkSync(`/usr/bin/${program}`, join(folder, 'bin', name));
    const pack = ['-ch', '--ignore-failed-read', ...UNUSED.map((name) => `--exclude=${library}/${name}`), ...files];
    await execa('tar', pack, { buffer: false, stderr: 'ignore' }).pipe('tar', ['-x', '-C', folder]);
    await execa('chmod', ['-R', 'a+rX', folder]);
    await execa('chmod', ['1777', join(folder, 'tmp')]);
    await execa('tar', ['-c', '-C', folder, '.'], { buffer: false }).pipe('docker', ['import', '-', PYTHON_IMAGE], {
      env,
    });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
