import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test, vi } from 'vitest';
import { IMAGE, script, useCluster } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';
import { slurmShell, WAITS } from '../support/slurm.js';

const disk = mkdtempSync(join(tmpdir(), 'berth-disk-'));
const [home, local] = [join(disk, 'home'), join(disk, 'local')];
const gpus = ['a', 'b'].map(
  (host) => new StandInGpus([0, 1].map((n) => ({ id: host + n, model: 'NVIDIA A10', mib: 23_028 }))),
);
let control, shell;

// Declared first, so that it runs last: `berth down` on the control host needs the disk.
afterAll(() => {
  for (const one of gpus) one.dispose();
  rmSync(disk, { recursive: true });
});
useCluster(async (cluster) => {
  for (const folder of [home, join(local, 'set')]) mkdirSync(folder, { recursive: true });
  const settings = { host_roots: `${home},${local}`, slurm_image: IMAGE, runner_vcpus: 4, runner_ram: '4g' };
  let other;
  [control, other] = await Promise.all([
    cluster.addHost('control', { ...gpus[0].hostOptions, settings }),
    cluster.addHost('other', {
      ...gpus[1].hostOptions,
      settings: { ...settings, runner_partitions: 'second' },
      docker: { ...gpus[1].hostOptions.docker, newest: false },
    }),
  ]);
  // The control host's own disk is empty.
  control.command.unshift('unshare', '--mount', 'sh', '-c', 'mount -t tmpfs none "$0" && exec "$@"', local);
  await control.up('--overlay', '10.128.0.0/12/6/14');
  await cluster.join(other);
  const isLinked = async () => (await control.client.network.status()).links.every(({ problem }) => !problem);
  await vi.waitUntil(isLinked, { timeout: 90_000, interval: 500 });
  shell = await slurmShell(control, { home });
});

const sh = async (text) => (await shell(`exec 2>&1; ${WAITS} ${text}`)).stdout;

test('a script runs once, and srun fans out over its nodes, which meet at the first as under torchrun', async () => {
  writeFileSync(
    join(home, 'train.sh'),
    `#!/bin/sh
#SBATCH --nodes=2 --ntasks-per-node=2 --gres=gpu:a10:2 --cpus-per-task=2 -o train.out
echo "script: $SLURM_NNODES nodes, $SLURM_NTASKS tasks, $SLURM_TASKS_PER_NODE, GPUs $CUDA_VISIBLE_DEVICES"
export HEAD=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | head -n 1)
mkdir /tmp/served; srun -N1 -n1 -w $HEAD sh -c 'echo met' >/tmp/served/word; httpd -p 29500 -h /tmp/served
srun -l sh -c 'echo $SLURM_NODEID $SLURM_LOCALID $NVIDIA_VISIBLE_DEVICES $(wget -qO- http://$HEAD:29500/word)' | sort | sed 's/GPU-[^ ,]*/G/g'
srun -n2 sh -c 'echo $NVIDIA_VISIBLE_DEVICES' | sort -u | wc -l
srun -n2 -N1 --gpus-per-task=1 sh -c 'echo $CUDA_VISIBLE_DEVICES' | sort | xargs
squeue -h -j $SLURM_JOB_ID -o '%D %C %b'
`,
  );
  expect(
    (await sh('job=$(sbatch --parsable -W train.sh); cat train.out; sacct -nXP -j $job -o state')).split('\n'),
  ).toEqual([
    'script: 2 nodes, 4 tasks, 2(x2), GPUs 0,1',
    ...['0: 0 0', '1: 0 1', '2: 1 0', '3: 1 1'].map((task) => `${task} G,G met`),
    '2',
    '0 1',
    '2 8 gres:gpu:2',
    'COMPLETED',
  ]);
});

test('a script on two nodes that fails runs once, and ends with its code', async () => {
  const text = `job=$(sbatch --parsable -W -N2 --wrap 'echo run >>runs; exit 3'); echo $?; cat runs; sacct -nXP -j $job -o state,exitcode`;
  expect(await sh(text)).toBe('3\nrun\nFAILED|3:0');
});

test('partitions and excluded nodes choose the runner', async () => {
  const where = (flag) => `sacct -nXP -o nodelist -j $(sbatch --parsable -W ${flag} --wrap true)`;
  const printed = await sh(
    `sinfo -h -o '%P %D %G'; ${where('-p second')}; ${where('-x other')}; sbatch -p none --wrap true`,
  );
  expect(printed.split('\n').slice(0, 5)).toEqual([
    'all* 2 gpu:nvidia_a10:2',
    'second 1 gpu:nvidia_a10:2',
    'other',
    'control',
    'sbatch: error: invalid partition specified: none',
  ]);
});

test('a job goes to the runner that has its path, at no cost in attempts', async () => {
  await control.client.admin.drainRunner('other');
  const mounts = { '/set': { kind: 'host', path: join(local, 'set') } };
  const { uuid } = await control.client.submit(script('touch /set/read', { mounts, container_count_max: 1 }));
  await expect.poll(async () => (await control.client.show(uuid)).attempts.length).toBe(2);
  await control.client.admin.drainRunner('other', { undo: true });
  expect(await control.client.wait(uuid)).toMatchObject({
    outcome: 'succeeded',
    attempts: [{ runner: 'control', counted: false, failure: { kind: 'not_on_runner' } }, { runner: 'other' }],
  });
});
