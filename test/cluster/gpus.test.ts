import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { execa } from 'execa';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { dockerName, gated, IMAGE, ready, release, unique, useCluster } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';

const CARDS = [
  { id: 'a', model: 'NVIDIA H100', mib: 81_559, slices: ['3g.40gb', '1g.10gb'] },
  { id: 'b', model: 'NVIDIA A10', mib: 23_028 },
];
const SHOW = ['sh', '-c', 'echo $NVIDIA_VISIBLE_DEVICES'];
const SLEEP = ['sh', '-c', 'trap exit TERM; sleep 600 & wait'];
const gpus = new StandInGpus(CARDS);
afterAll(() => gpus.dispose());

let control, node, ann;
useCluster(async (cluster) => {
  [control, node] = await Promise.all([
    cluster.addHost('control', { env: { TZ: 'Pacific/Chatham' } }),
    cluster.addHost('node', { ...gpus.hostOptions, settings: { gpu_check_time: 1 } }),
  ]);
  control.write({ 'policy.yaml': 'defaults: {}' });
  await control.up('--no-runner', '--policy', 'policy.yaml');
  await cluster.join(node);
  ann = await control.addUser('ann');
  await control.ok(['group', 'add', 'student', 'ann']);
  await node.ok(['wrapper', 'install', '--dir', node.path('shim')]);
});

let version = 0;
async function setPolicy(policy) {
  version += 1;
  control.write({ 'policy.yaml': stringify({ ...policy, users: { marker: { max_cores: version } } }) });
  await expect
    .poll(async () => (await control.client.sharing.limits('marker')).limits)
    .toContainEqual(expect.objectContaining({ name: 'max_cores', value: version }));
}
const holders = async () =>
  (await control.client.sharing.gpus()).flatMap(({ label, holders }) =>
    holders.map(({ user, state, type }) => `${label} ${user} ${type} ${state}`),
  );
const allFree = () => expect.poll(holders).toEqual([]);
const wantsCard = { runtime_constraints: { gpu: { model: 'A10' } } };
const shim = (args, options = {}) =>
  execa(node.path('shim/docker'), args, { env: { ...node.env, SUDO_USER: 'ann' }, reject: false, ...options });
const inspect = (name, format) => node.docker('inspect', '--format', format, name);

describe('a job', () => {
  test('gets the smallest device that fits, and none unless it asks', async () => {
    const seen = (...flags) => control.ok(['run', ...flags, IMAGE, ...SHOW]);
    expect([
      await seen('--gpus', '1'),
      await seen('--gpus', 'memory=20g'),
      await seen('--gpus', '3g.40gb'),
      await seen('--gpus', 'device=0:0,1'),
    ]).toEqual(['MIG-a1', 'MIG-a0', 'MIG-a0', 'MIG-a0,GPU-b']);
    expect([await seen(), await seen('-e', 'NVIDIA_VISIBLE_DEVICES=all')]).toEqual(['void', 'void']);
    expect((await control.cli(['run', '--gpus', 'device=0', IMAGE, 'true'])).stderr).toContain(
      'it needs 1 GPU (0), and no runner',
    );
    await allFree();
  });

  test("keeps its device while paused, in its user's cgroup", async () => {
    const first = await ready(control, await ann.client.submit(gated('true', wantsCard)));
    expect(
      await inspect(
        dockerName(first),
        '{{.HostConfig.CgroupParent}} {{(index .HostConfig.DeviceRequests 0).DeviceIDs}}',
      ),
    ).toBe('berth-student-ann.slice [GPU-b]');
    await control.client.pause(first.uuid);
    await control.until(first.uuid, 'paused');
    const second = await control.client.submit(unique('true', wantsCard));
    await expect
      .poll(() => control.client.show(second.uuid))
      .toMatchObject({ waiting_reason: 'waiting for 1 GPU (A10) to come free' });
    expect(await control.ok(['gpu'])).toMatch(
      /node +0:1 +NVIDIA H100 1g.10gb +10 GiB +free\nnode +1 +NVIDIA A10 .* paused +ann +job/,
    );
    await control.client.cancel(first.uuid);
    expect((await control.client.wait(second.uuid)).outcome).toBe('succeeded');
  });

  test('waits while nvidia-smi hangs, when others still run, and a vanished card takes only itself', async () => {
    gpus.setHung(true);
    await expect.poll(() => control.ok(['runner', 'ls']), { interval: 1000 }).toContain('nvidia-smi does not answer');
    const waiting = await control.client.submit(unique('true', { runtime_constraints: { gpu: { device_count: 1 } } }));
    expect((await control.client.run(unique('true'))).outcome).toBe('succeeded');
    expect((await control.client.show(waiting.uuid)).status).toBe('queued');
    gpus.show(CARDS.slice(0, 1));
    gpus.setHung(false);
    expect((await control.client.wait(waiting.uuid)).outcome).toBe('succeeded');
    expect(await control.client.sharing.gpus()).toHaveLength(2);
    gpus.show(CARDS);
    await expect.poll(() => control.client.sharing.gpus()).toHaveLength(3);
  });

  test('that is preemptible gets its grace time, and runs again', async () => {
    const script = 'trap "echo saved; exit 1" TERM; echo ready; until [ -e /tmp/go ]; do sleep 0.05; done';
    const low = await ready(
      control,
      await ann.client.submit(
        unique(script, { ...wantsCard, priority: 1, scheduling_parameters: { preemptible: true } }),
      ),
    );
    expect((await control.client.run(unique('true', wantsCard))).outcome).toBe('succeeded');
    await expect
      .poll(() => control.client.show(low.uuid))
      .toMatchObject({ status: 'running', container_count: 1, attempts: [{ failure: { kind: 'preempted' } }, {}] });
    const log = await fetch(`${control.addresses.url}/berth/v1/containers/${low.container_uuid}/log/stdout`, {
      headers: { authorization: `Bearer ${ann.token}` },
    });
    expect(await log.text()).toBe('ready\nsaved\n');
    await control.client.kill(low.uuid);
    await allFree();
  });
});

describe('the policy', () => {
  test('reloads, and a bad file leaves the last good one', async () => {
    await setPolicy({ groups: { student: { max_gpus: 0.5 } } });
    control.write({ 'policy.yaml': 'defaults:\n  max_gpus: lots\n' });
    await expect
      .poll(async () => (await control.cli(['limits', 'ann'])).stderr, { interval: 500 })
      .toContain('policy.yaml:2: defaults.max_gpus');
    expect(await control.ok(['limits', 'ann'])).toMatch(
      /max_gpus +0.5 +0 +group student\nmax_gpus_per_container +unlimited +built in/,
    );
    await expect(ann.client.submit(unique('true', wantsCard))).rejects.toThrow('more than the 0.5');
    await expect(ann.client.sharing.limits('admin')).rejects.toThrow('only an admin');
  });

  test('warns and then stops an idle GPU job, and leaves a busy one and one without a GPU', async () => {
    const calls = [];
    const hook = createServer(async (request, response) =>
      response.end(String(calls.push(await json(request)))),
    ).listen(0, control.address.replace(/\d+$/, '254'));
    onTestFinished(() => void hook.close());
    await once(hook, 'listening');
    await setPolicy({
      defaults: { idle_timeout: '6s' },
      webhook: `http://${hook.address().address}:${hook.address().port}`,
    });
    gpus.show([CARDS[0], { ...CARDS[1], use: '90 %' }]);
    const submit = (fields) =>
      ann.client.submit({ container_image: IMAGE, command: SLEEP, use_existing: false, ...fields });
    const others = [await submit(wantsCard), await submit()];
    for (const { uuid } of others) await control.until(uuid, 'running');
    const idle = await submit({ runtime_constraints: { gpu: { device_count: 1 } } });
    await expect
      .poll(async () => (await ann.client.show(idle.uuid)).container?.runtime_status.warning)
      .toContain('unless it gets busy');
    expect((await ann.client.wait(idle.uuid)).failure).toEqual({
      kind: 'idle',
      message: "it reached its user's idle_timeout of 6s",
    });
    expect(await control.log(idle.uuid, 'stderr')).toContain('[berth: it will be stopped at');
    expect(calls).toContainEqual(
      expect.objectContaining({ user: 'ann', message: expect.stringContaining('idle_timeout') }),
    );
    for (const { uuid } of others) expect((await ann.client.show(uuid)).status).toBe('running');

    await setPolicy({ defaults: { max_runtime: '2s' } });
    for (const { uuid } of others) expect((await ann.client.wait(uuid)).failure.kind).toBe('time_limit');
    gpus.show(CARDS);
    await allFree();
  });
});

describe('the Docker wrapper', () => {
  test("books a device, labels the container, and leaves the container's own command alone", async () => {
    await setPolicy({ groups: { student: { container_types: { devcontainer: 1 } } } });
    const { stdout, exitCode } = await shim(
      [
        'container',
        'run',
        '--rm',
        '-i',
        '--gpus',
        'all',
        IMAGE,
        'sh',
        '-c',
        'echo $NVIDIA_VISIBLE_DEVICES "$@" $(cat); exit 7',
        'sh',
        '--gpus',
        "it's $x\n",
      ],
      { input: 'in' },
    );
    expect([stdout, exitCode]).toEqual(["MIG-a1 --gpus it's $x\n in", 7]);
    await allFree();
    await shim(['-l', 'error', 'create', '--name', 'plain', IMAGE]);
    expect(await inspect('plain', '{{.HostConfig.CgroupParent}} {{json .Config.Labels}}')).toBe(
      'berth-student-ann.slice {"berth.managed":"true","berth.user":"ann"}',
    );
    const tooMany = await shim(['run', '--gpus=2', '-l', 'devcontainer.local_folder=/home/ann/x', IMAGE], {
      env: node.env,
    });
    expect([tooMany.exitCode, tooMany.stderr]).toEqual([
      125,
      expect.stringContaining('ann may have 1 GPU in a devcontainer'),
    ]);
    expect((await shim(['run', '--gpus', '1', '--no-such-flag=1', IMAGE])).stderr).toContain('unknown flag');
    await allFree();
  });

  test("acts only for the runner's own daemon, however Docker is told which to use", async () => {
    const config = node.path('contexts');
    const hosts = { own: node.env.DOCKER_HOST, other: control.env.DOCKER_HOST, remote: 'tcp://127.0.0.1:1' };
    const docker = (args, env) => shim(args, { env: { ...node.env, DOCKER_HOST: '', DOCKER_CONFIG: config, ...env } });
    for (const [name, host] of Object.entries(hosts))
      await docker(['context', 'create', name, '--docker', `host=${host}`]);
    async function labelsOn(host, env, flags = []) {
      const { stdout: id } = await docker([...flags, 'create', IMAGE], env);
      onTestFinished(() => host.docker('rm', id));
      return host.docker('inspect', '--format', '{{json .Config.Labels}}', id);
    }
    expect(await labelsOn(node, { DOCKER_CONTEXT: 'own' })).toContain('berth.user');
    expect(await labelsOn(control, { DOCKER_CONTEXT: 'other' })).toBe('{}');
    expect(await labelsOn(control, { DOCKER_HOST: hosts.other })).toBe('{}');
    await docker(['context', 'use', 'other']);
    expect(await labelsOn(control, {})).toBe('{}');
    expect(await labelsOn(control, { DOCKER_CONFIG: '' }, ['--config', config])).toBe('{}');
    expect(await labelsOn(node, { DOCKER_HOST: hosts.own })).toContain('berth.user');
    // Berth would refuse this device, which the runner does not have.
    const remote = await docker(['run', '--gpus', 'device=9', IMAGE], { DOCKER_CONTEXT: 'remote' });
    expect(remote.stderr).toMatch(/connect.*127\.0\.0\.1:1/);
  });

  test('passes signals on, and waits for a device', async () => {
    const first = shim([
      'run',
      '--rm',
      '--gpus',
      'device=1',
      IMAGE,
      'sh',
      '-c',
      'trap "exit 42" TERM; echo ready; sleep 600 & wait',
    ]);
    await once(first.stdout, 'data');
    const second = shim(['run', '--rm', '--gpus', 'device=1', IMAGE, ...SHOW]);
    expect(String(await once(second.stderr, 'data'))).toContain('waiting for 1 GPU (1) to come free');
    first.kill('SIGTERM');
    expect([(await first).exitCode, (await second).stdout]).toEqual([42, 'GPU-b']);
  });

  test('holds a device after a stop, books it again on start, and refuses if another has it', async () => {
    await setPolicy({ defaults: { gpu_hold_after_stop: '4s' } });
    await shim(['run', '-d', '--name', 'dev', '--gpus', 'device=1', IMAGE, ...SLEEP]);
    await expect.poll(holders).toEqual(['1 ann docker running']);
    const next = await control.client.submit(gated('true', wantsCard));
    expect((await shim(['restart', 'dev'])).exitCode).toBe(0);
    await shim(['stop', 'dev']);
    const stoppedAt = Date.parse(await inspect('dev', '{{.State.FinishedAt}}'));
    const job = await ready(control, next);
    expect(Date.parse(job.container.started_at)).toBeGreaterThanOrEqual(stoppedAt + 4000);
    expect((await shim(['start', 'dev'])).stderr).toContain('cannot start dev: its GPU 1 is held by another container');
    await release(node, job);
    await allFree();
    await shim(['start', 'dev']);
    await expect.poll(holders).toEqual(['1 ann docker running']);
    await shim(['rm', '-f', 'dev']);
    await allFree();
  });

  test('is not needed for a GPU container to count, and to be stopped; it is removed only by policy', async () => {
    await setPolicy({ defaults: { max_gpus: 1 } });
    const id = await node.docker(
      'run',
      '-d',
      '--gpus',
      'device=1',
      '-l',
      'com.docker.compose.project.working_dir=/home/ann/x',
      IMAGE,
      ...SLEEP,
    );
    const noGpu = await node.docker('run', '-d', IMAGE, ...SLEEP);
    await expect.poll(holders).toEqual(['1 ann compose running']);
    expect(JSON.parse(node.read('home/opa/container-owners.json')).containers[id]).toMatchObject({
      owner: 'ann',
      type: 'compose',
    });
    const job = await ann.client.submit(unique('true', { runtime_constraints: { gpu: { device_count: 1 } } }));
    await expect.poll(async () => (await ann.client.show(job.uuid)).waiting_reason).toContain('max_gpus');

    const timers = { idle_timeout: '2s', container_hold_after_stop: 0 };
    await setPolicy({ defaults: { max_gpus: 1, ...timers } });
    expect((await ann.client.wait(job.uuid)).outcome).toBe('succeeded');
    expect(await inspect(id, '{{.State.Status}}')).toBe('exited');
    await setPolicy({ defaults: { ...timers, remove_outside_containers: true } });
    await expect.poll(() => node.docker('ps', '-aq', '--no-trunc')).not.toContain(id);
    expect(await inspect(noGpu, '{{.State.Status}}')).toBe('running');
  });

  test('berth gpu allocate and release book by hand', async () => {
    await setPolicy({});
    const allocate = (wish) => control.cli(['gpu', 'allocate', 'ann', 'notebook', '--gpus', wish]);
    expect([(await allocate('3g.40gb')).stdout, (await allocate('1')).stdout]).toEqual(['MIG-a0', 'MIG-a0']);
    expect((await allocate('model=A10')).stderr).toContain('notebook already holds other GPUs');
    expect(await holders()).toEqual(['0:0 ann docker booked']);
    expect(await control.ok(['gpu', 'release', 'ann', 'notebook'])).toBe('MIG-a0');
    expect(await holders()).toEqual([]);
  });

  test('with Berth hung or down, serves all but a GPU request, which says why', async () => {
    const tryBoth = async () => {
      const [plain, gpu] = await Promise.all([
        shim(['run', '--rm', IMAGE, 'echo', 'ran']),
        shim(['run', '--rm', '--gpus', 'all', IMAGE, 'true']),
      ]);
      return [plain.stdout, (await shim(['start', 'plain'])).exitCode, gpu.stderr];
    };
    process.kill(control.pid('control'), 'SIGSTOP');
    const hung = await tryBoth().finally(() => process.kill(control.pid('control'), 'SIGCONT'));
    expect(hung).toEqual(['ran', 0, expect.stringContaining('did not answer within 5 s')]);
    await allFree();
    await node.ok(['down']);
    expect(await tryBoth()).toEqual([
      'ran',
      0,
      expect.stringContaining("cannot give it a GPU: Berth's runner is not running"),
    ]);
    await node.ok(['wrapper', 'uninstall', '--dir', node.path('shim')]);
    expect(existsSync(node.path('shim/docker'))).toBe(false);
  });
});

test('events and usage tell what happened, and a user sees only their own', async () => {
  const mine = await control.ok(['events', '-n', '1000'], {
    env: { BERTH_URL: control.addresses.url, BERTH_TOKEN: ann.token },
  });
  expect(mine).toMatch(/gpu.allocated user=ann .* gpus=GPU-b/);
  expect(mine).not.toMatch(/user=admin|policy\./);
  const following = control.client.sharing.events({ follow: true, last: 1 });
  await following.next();
  await control.client.submit(unique('true', { name: 'followed' }));
  for await (const { name } of following) if (name === 'followed') break;
  expect(await control.ok(['usage', '--by', 'group', '--csv'])).toMatch(
    /^since,group,core_hours,gpu_hours,.*\n.*\n[\d-]+,student,0\.\d+,0\.\d*[1-9]/,
  );
});
