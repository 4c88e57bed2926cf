import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { DockerEngine } from '../../src/host/docker/engine.js';
import { DeviceAccess } from '../../src/host/gpu/device-access.js';
import { runProbe } from '../../src/host/gpu/probe.js';
import { IMAGE, unique, useCluster } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';

const CARDS = [
  { id: 'a', model: 'NVIDIA H100', mib: 81_559, minor: 1, slices: ['1g.10gb'], instances: [[9, 0, 9984]] },
  { id: 'b', model: 'NVIDIA A10', mib: 23_028, minor: 0 },
];
const SLICE = { uuid: 'MIG-a0', minor: 1, instance: 9, compute_instance: 0 };
const gpus = new StandInGpus(CARDS);
/** Stands in for the driver's `/dev` and `/proc`. Its device nodes are copies of `/dev/zero`. */
const root = mkdtempSync(join(tmpdir(), 'berth-driver-'));
afterAll(() => {
  gpus.dispose();
  rmSync(root, { recursive: true });
});

let hosts, host, engine;
useCluster(async (cluster) => {
  hosts = cluster;
  const nodes = 'nvidiactl nvidia-uvm nvidia0 nvidia1 infiniband/uverbs0'.split(' ');
  for (const node of [...nodes, ...[219, 220, 228].map((minor) => `nvidia-caps/nvidia-cap${minor}`)]) {
    mkdirSync(dirname(join(root, 'dev', node)), { recursive: true });
    await execa('mknod', [join(root, 'dev', node), 'c', '1', '5']);
  }
  mkdirSync(join(root, 'proc/driver/nvidia-caps'), { recursive: true });
  writeFileSync(
    join(root, 'proc/driver/nvidia-caps/mig-minors'),
    'config 1\ngpu0/gi9/access 84\ngpu1/gi9/access 219\ngpu1/gi9/ci0/access 220\ngpu1/gi10/access 228\n',
  );
  host = await cluster.addHost('control', gpus.hostOptions);
  await host.up();
  engine = new DockerEngine(host.daemon.socket);
});

test("a container gets the nodes of its slice, and not those of the card's other slices or of other cards", async () => {
  const hostConfig = await new DeviceAccess(engine, [], root).forGpus([SLICE]);
  expect(await runProbe(engine, { script: 'cd /dev; echo nvidia* nvidia-caps/*', hostConfig })).toBe(
    'nvidia-caps nvidia-uvm nvidia1 nvidiactl nvidia-caps/nvidia-cap219 nvidia-caps/nvidia-cap220',
  );
});

test('a CDI spec is used for the devices that it names by UUID, and an image that is too new is still refused', async () => {
  const device = (name) => ({
    name,
    containerEdits: { deviceNodes: [{ path: '/dev/nvidia7', hostPath: '/dev/zero' }] },
  });
  const spec = { cdiVersion: '0.5.0', kind: 'nvidia.com/gpu', devices: [device('MIG-a0'), device('1')] };
  mkdirSync(join(root, 'cdi'));
  writeFileSync(join(root, 'cdi/nvidia.json'), JSON.stringify(spec));
  const docker = { newest: true, settings: { 'cdi-spec-dirs': [join(root, 'cdi')] } };
  const other = await hosts.addHost('cdi', { env: gpus.hostOptions.env, docker });
  const newest = new DockerEngine(other.daemon.socket);
  const access = new DeviceAccess(newest, [], root);
  const hostConfig = await access.forGpus([SLICE]);
  expect(await runProbe(newest, { script: 'echo /dev/nvidia*', hostConfig })).toBe('/dev/nvidia7');
  expect((await access.forGpus([SLICE, { uuid: 'GPU-b', label: '1', minor: 0 }])).DeviceRequests).toEqual([
    { DeviceIDs: ['MIG-a0', 'GPU-b'], Capabilities: [['gpu']] },
  ]);

  await other.up();
  onTestFinished(() => other.ok(['down']));
  importBusybox('too-new', other.env, ['ENV NVIDIA_REQUIRE_CUDA="cuda>=12.8 brand=tesla,driver>=535,driver<536"']);
  const run = (...flags) => other.cli(['run', '--gpus', '1g.10gb', ...flags, 'too-new', 'ls', '/dev/nvidia7']);
  expect((await run()).stderr).toContain('needs a driver for CUDA 12.8');
  expect((await run('-e', 'NVIDIA_DISABLE_REQUIRE=1')).stdout).toBe('/dev/nvidia7');
});

test('only a node of a multi-node job gets the InfiniBand devices', async () => {
  const folder = join(root, 'dev/infiniband');
  const access = new DeviceAccess(engine, [folder]);
  const seenBy = async (node) => {
    const { config, ulimits } = await access.forJob({ container: { runtime_constraints: {} }, node }, []);
    const script = `if [ -c ${folder}/uverbs0 ]; then echo there; fi`;
    return runProbe(engine, { script, hostConfig: { ...config, Ulimits: ulimits } });
  };
  expect([await seenBy({ rank: 0 }), await seenBy(null)]).toEqual(['there', '']);
});

test("a GPU job may lock its memory if Docker can allow that, and runs with Docker's limit if not", async () => {
  const limitOf = (...flags) => host.ok(['run', '-m', '64m', ...flags, IMAGE, 'sh', '-c', 'ulimit -l']);
  const mayRaise = await host.docker('run', '--rm', '--ulimit', 'memlock=-1', IMAGE, 'true').then(
    () => true,
    () => false,
  );
  expect(await limitOf('--gpus', '1')).toBe(mayRaise ? '65536' : await limitOf());
  expect(await limitOf('--gpus', '1', '--ulimit', 'memlock=65536')).toBe('64');
});

test('images that are too new for the driver fail at once, and never set the runner aside', async () => {
  const needing = (cuda) =>
    unique('true', {
      environment: { NVIDIA_REQUIRE_CUDA: `cuda>=${cuda}` },
      runtime_constraints: { gpu: { device_count: 1 } },
    });
  for (const cuda of ['12.8', '12.10', '13.0']) {
    expect(await host.client.run(needing(cuda))).toMatchObject({
      container_count: 1,
      failure: { kind: 'image', message: expect.stringContaining(`needs a driver for CUDA ${cuda}`) },
    });
  }
  expect(await host.ok(['runner', 'ls'])).not.toContain('set aside');
  expect((await host.client.run(needing('12.4'))).outcome).toBe('succeeded');
});

test('doctor --gpu tries each free device, and says what to do about one that fails', async () => {
  const report = async () => {
    const { stdout } = await host.cli(['doctor', '--gpu', '--json']);
    const devices = JSON.parse(stdout).filter(({ check }) => /^GPU \d/.test(check));
    return devices.map(({ check, result, detail }) => `${result} ${check} ${detail}`);
  };
  expect((await report())[0]).toMatch(/^problem GPU 0:0 .*added no driver to the container/);

  gpus.inject('echo "(UUID: MIG-a0)"');
  expect(await report()).toEqual([
    expect.stringMatching(/^ok GPU 0:0 NVIDIA H100, 1g.10gb, 9.\d+ GiB: a container sees it, and no other/),
    expect.stringMatching(/^problem GPU 1 .* sees GPU 0:0\. Check/),
  ]);

  gpus.show([{ ...CARDS[0], busy: true }, CARDS[1]]);
  await host.docker('run', '-d', '--name', 'training', '--gpus', 'device=1', IMAGE, 'sleep', '600');
  onTestFinished(() => host.docker('rm', '-f', 'training'));
  expect(await report()).toEqual([
    expect.stringMatching(/^warning GPU 0:0 .*not tried, since a process outside Docker/),
    expect.stringMatching(/^warning GPU 1 .*not tried, since the container training/),
  ]);
  expect(await host.docker('ps', '-a', '--format', '{{.Names}}')).not.toContain('berth-probe');
});
