import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached, ensureSystemPackages, findProgram, mustRun, say } from './project.js';

/** The tests' Python image is made of this one, so a virtual environment of it works in a job. */
const PYTHON = '/usr/bin/python3';
const PACKAGES = [
  'submitit==1.5.4',
  'snakemake==9.27.1',
  'snakemake-executor-plugin-slurm==2.8.0',
  'snakemake-executor-plugin-slurm-jobstep==0.6.1',
  'dask-jobqueue==0.9.0',
  'dask==2026.8.0',
  'distributed==2026.8.0',
];
const JUPYTER = ['jupyterlab==4.7.0', 'jupyter-server==2.21.3', 'ipykernel==7.4.0'];
const NEXTFLOW = '23.10.1';

const POM = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>berth</groupId><artifactId>nextflow</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>io.nextflow</groupId><artifactId>nextflow</artifactId><version>${NEXTFLOW}</version></dependency>
  </dependencies>
</project>`;

/** Installs the programs that tests run on Berth unchanged. Returns a folder with `venv` and `nextflow`'s jars. */
export function ensureLabPrograms() {
  const folder = folderFor('lab', [...PACKAGES, NEXTFLOW]);
  const done = join(folder, 'installed');
  ensureSystemPackages({
    'python3-venv': hasVenv,
    'default-jre-headless': () => findProgram('java'),
    maven: () => findProgram('mvn'),
  });
  if (existsSync(done)) return folder;

  say(`Installing with pip and Maven: ${PACKAGES.join(' ')} nextflow ${NEXTFLOW}`);
  makeVenv(folder, PACKAGES);
  writeFileSync(join(folder, 'pom.xml'), POM);
  mustRun('mvn', ['--quiet', '--batch-mode', 'dependency:copy-dependencies', '-DoutputDirectory=nextflow'], {
    cwd: folder,
  });
  writeFileSync(done, '');
  return folder;
}

/** Installs JupyterLab, and returns its virtual environment. */
export function ensureJupyter() {
  const folder = folderFor('jupyter', JUPYTER);
  const done = join(folder, 'installed');
  if (!existsSync(done)) {
    ensureSystemPackages({ 'python3-venv': hasVenv });
    say(`Installing with pip: ${JUPYTER.join(' ')}`);
    makeVenv(folder, JUPYTER);
    writeFileSync(done, '');
  }
  return join(folder, 'venv');
}

const hasVenv = () => spawnSync(PYTHON, ['-c', 'import ensurepip']).status === 0;

const folderFor = (name, versions) =>
  cached(`${name}-${createHash('sha256').update(versions.join()).digest('hex').slice(0, 8)}`);

function makeVenv(folder, packages) {
  mkdirSync(folder, { recursive: true });
  mustRun(PYTHON, ['-m', 'venv', join(folder, 'venv')]);
  mustRun(join(folder, 'venv/bin/pip'), ['install', '--quiet', '--disable-pip-version-check', ...packages]);
}
