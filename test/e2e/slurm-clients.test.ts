import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { findProgram, root } from '../../scripts/lib/project.js';
import { needRoot, TestBerth } from '../support/e2e.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';
import { slurmShell } from '../support/slurm.js';

// Each program is as it comes from PyPI or Maven Central, and runs from a virtual environment on a read-only root.

const programs = process.env.TEST_LAB_PROGRAMS;
const home = mkdtempSync(join(tmpdir(), 'berth-clients-'));
const berth = new TestBerth({ settings: { host_roots: `${home},${programs}:ro`, slurm_image: PYTHON_IMAGE } });
let shell;

beforeEach((context) => needRoot(context, "to reach the jobs' bridge"));
beforeAll(async () => {
  if (process.getuid() !== 0) return;
  await Promise.all([berth.up(), importPythonImage()]);
  await berth.client.admin.setAccount('admin', 'root');
  cpSync(`${root}test/fixtures/slurm-clients`, home, { recursive: true });
  shell = await slurmShell(berth, { home, path: [`${programs}/venv/bin`] });
});
afterAll(async () => {
  await berth.dispose();
  rmSync(home, { recursive: true });
});

async function outputOf(script, env = {}) {
  const { stdout, stderr, exitCode } = await shell(script, { env });
  expect(exitCode, stdout + stderr).toBe(0);
  return stdout;
}

const LONG = { timeout: 400_000 };

test(
  'submitit runs a function, an array, and a job that checkpoints and requeues at its time limit',
  LONG,
  async () => {
    expect(await outputOf('python with_submitit.py')).toBe('slurm 1024 [4, 9, 16]\n2 True True True');
  },
);

test("Snakemake's Slurm executor runs a workflow", LONG, async () => {
  const often = '--slurm-init-seconds-before-status-checks 1 --seconds-between-status-checks 1';
  expect(await outputOf(`snakemake --executor slurm --jobs 2 ${often} >&2 && cat total`)).toBe('3 0\n5 0');
});

test('Nextflow runs a pipeline', LONG, async () => {
  const opens = ['lang', 'io', 'nio', 'net', 'util', 'util.concurrent.atomic', 'nio.file.spi'];
  const java = `${findProgram('java')} -XX:TieredStopAtLevel=1 ${opens.map((name) => `--add-opens=java.base/java.${name}=ALL-UNNAMED`).join(' ')}`;
  const launch = `${java} -cp '${programs}/nextflow/*' nextflow.cli.Launcher -q run main.nf`;
  expect(await outputOf(launch, { NXF_OFFLINE: 'true', NXF_HOME: join(home, 'nextflow') })).toBe(
    '[3 nf-count, 5 nf-count]',
  );
});

test('dask-jobqueue computes on a worker, and ends its job', LONG, async () => {
  const gateway = await berth.docker('network', 'inspect', 'bridge', '-f', '{{(index .IPAM.Config 0).Gateway}}');
  expect(await outputOf(`python with_dask.py ${gateway}`)).toBe("285 {'dask-worker'}");
  await expect.poll(() => outputOf('squeue -h')).toBe('');
});
