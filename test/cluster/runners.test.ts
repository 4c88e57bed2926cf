import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import { request } from 'node:https';
import { createConnection, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { Client, Connection } from '@temporalio/client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CONTROL_NAME } from '../../src/client/local/home.js';
import {
  dockerName,
  expectNothingLeft,
  filesOf,
  gated,
  IMAGE,
  OUT,
  on,
  ready,
  release,
  script,
  unique,
  useCluster,
} from '../support/e2e.js';

let control, one, two;
const cluster = useCluster(async (cluster) => {
  [control, one, two] = await Promise.all([
    cluster.addHost('control'),
    cluster.addHost('one', { settings: { runner_partitions: 'fast,big', runner_vcpus: 4 } }),
    cluster.addHost('two'),
  ]);
  one.write({ 'nfs/shared_data/given': 'from the host', 'temp/.keep': '', 'reference/genome': 'ACGT' });
  Object.assign(one.env, {
    BERTH_SHARED_DIR: one.path('nfs'),
    BERTH_LOCAL_TEMP_DIR: one.path('temp'),
    BERTH_ADDITIONAL_MOUNTS: `${one.path('reference')}:/data/reference:ro`,
  });
  await control.up('--no-runner');
  await Promise.all([one, two].map((host) => cluster.join(host)));
});

const run = (...args) => control.ok(['run', ...args]);

test('a command on a runner, or over HTTPS without the authority, says what to do', async () => {
  expect((await one.cli(['ps'])).stderr).toContain('only a runner. To use its cluster, run "berth login URL"');
  const url = control.addresses.url.replace('http:', 'https:');
  expect((await one.cli(['login', url], { input: control.token })).stderr).toContain('"berth login --ca"');
});

test('a runner joins with one command, opens no port, and runs a job with files and logs', async () => {
  expect(await control.ok(['runner', 'ls'])).toMatch(/one +ready +0 +0 of 4 .* fast,big .*\ntwo +ready/);
  expect(statSync(one.path('home/runner.json')).mode & 0o777).toBe(0o600);
  control.write({ 'books/a': 'one two' });
  expect(
    await run(
      '--runner',
      'one',
      '--in',
      './books:/in',
      '--out',
      'counts:/out',
      IMAGE,
      'sh',
      '-c',
      'wc -w < /in/a | tee /out/n',
    ),
  ).toBe('2');
  expect(control.read('counts/n')).toBe('2\n');
  expect(await one.shell('ss -Hltun')).toBe('');
  expect((await one.cli(['doctor'])).stdout).toContain('a runner, running');
});

describe('placement', () => {
  test('honours partitions and names, and refuses what no runner could hold', async () => {
    expect(
      (await control.client.run(unique('true', { scheduling_parameters: { partitions: ['big'] } }))).container.runner,
    ).toBe('one');
    expect((await control.client.run(unique('true', on('two')))).container.runner).toBe('two');
    await expect(control.client.submit(unique('true', on('three')))).rejects.toThrow('it needs the name three');
    await expect(
      control.client.submit(unique('true', on('one', { runtime_constraints: { vcpus: 8 } }))),
    ).rejects.toThrow('the largest runner (one) has 4 cores');
  });

  test('pins a job to a NUMA node', async () => {
    const [{ numa_nodes }] = await control.client.admin.listRunners();
    const job = await ready(
      control,
      await control.client.submit(gated('true', { scheduling_parameters: { runner: 'one', numa_node: 0 } })),
    );
    expect(
      await one.docker('inspect', '--format', '{{.HostConfig.CpusetCpus}} {{.HostConfig.CpusetMems}}', dockerName(job)),
    ).toBe(`${numa_nodes[0].cpus} 0`);
    await release(one, job);
    await expect(control.client.submit(unique('true', { scheduling_parameters: { numa_node: 99 } }))).rejects.toThrow(
      'NUMA node 99',
    );
  });

  test('prefers the runner that has the inputs', async () => {
    control.write({ 'staged/f': 'x' });
    const mounts = { '/in': { kind: 'collection', uuid: (await control.client.put(control.path('staged'))).uuid } };
    await control.client.run(unique('true', on('two', { mounts })));
    expect((await control.client.run(unique('true', { mounts }))).container.runner).toBe('two');
  });
});

describe('host folders and privilege', () => {
  test('a named folder brings the job to a runner that has it, and is never reused', async () => {
    const mounts = { ...OUT.mounts, '/s': { kind: 'host', name: 'shared' }, '/r': { kind: 'host', name: 'reference' } };
    const request = script('cat /s/given /r/genome > /out/f; echo back > /s/made; ! touch /r/x 2>/dev/null', {
      ...OUT,
      mounts,
    });
    const job = await control.client.run(request);
    expect([job.outcome, await filesOf(control, job.uuid), one.read('nfs/shared_data/made')]).toEqual([
      'succeeded',
      { f: 'from the hostACGT' },
      'back\n',
    ]);
    expect((await control.client.run(request)).container_uuid).not.toBe(job.container_uuid);
    await expectNothingLeft(one, job);
    expect(existsSync(one.path('nfs/shared_data/given'))).toBe(true);
    await expect(
      control.client.submit(script('true', { mounts: { '/e': { kind: 'host', name: 'etc' } } })),
    ).rejects.toThrow('the host folder etc');
  });

  test('--host-folders gives all at their usual places, and a job has none otherwise', async () => {
    const places = 'ls -d /shared /berth-logs /local_temp /data/reference 2>/dev/null | wc -l';
    expect(await run('--runner', 'one', '--host-folders', IMAGE, 'sh', '-c', places)).toBe('4');
    expect(await run('--runner', 'one', IMAGE, 'sh', '-c', places)).toBe('0');
  });

  test("only a runner's own setting makes its jobs privileged", async () => {
    expect((await control.cli(['run', '--runner', 'one', IMAGE, 'mount', '-t', 'tmpfs', 'none', '/tmp'])).failed).toBe(
      true,
    );

    // Not every machine lets such a container start, so it is looked at on its way to the real daemon.
    const trusting = await cluster.addHost('trusting', { settings: { runner_privileged: true } });
    let sent = '';
    const relay = createServer({ allowHalfOpen: true }, (client) => {
      pipeline(client, createConnection(trusting.daemon.socket), client, () => {});
      client.on('data', (bytes) => {
        sent += bytes;
      });
    });
    relay.listen(trusting.path('relay.sock')).unref();
    trusting.env.DOCKER_HOST = `unix://${trusting.path('relay.sock')}`;
    await cluster.join(trusting);
    await control.client.run(unique('true', on('trusting', { container_count_max: 1 })));
    expect(sent).toContain('"Privileged":true');
    await control.ok(['runner', 'remove', 'trusting']);
  });
});

describe("a runner's credentials", () => {
  function temporalProxy({ ca, cert, key }) {
    const clientCertPair = cert && { crt: Buffer.from(cert), key: Buffer.from(key) };
    const tls = { serverNameOverride: 'berth-gate', serverRootCACertificate: Buffer.from(ca), clientCertPair };
    const connection = Connection.lazy({ address: `${control.address}:7780`, tls, interceptors: [] });
    onTestFinished(() => connection.close());
    return connection;
  }
  const membership = (host) => JSON.parse(host.read('home/runner.json'));

  test("do not open the control host's files of blocks", async () => {
    const { ca, cert, key } = membership(one);
    const target = { host: control.address, port: 7780, path: '/berth/v1/runner/block_files', method: 'POST' };
    const call = request({ ...target, ca, cert, key, servername: CONTROL_NAME }).end();
    const [response] = await once(call, 'response');
    expect([response.statusCode, await text(response)]).toEqual([
      403,
      expect.stringContaining("control host's runner"),
    ]);
  });

  test("cannot start, signal or read workflows, or touch another runner's tasks", async () => {
    const job = await ready(control, await control.client.submit(gated('true', on('two'))));
    const connection = temporalProxy(membership(one));
    const { workflow } = new Client({ connection });
    const { workflowService: service } = connection;
    const namespace = 'default';
    const calls = [
      () => workflow.start('containerRequestWorkflow', { workflowId: 'x', taskQueue: 'berth-control' }),
      () => workflow.getHandle(job.uuid).signal('kill'),
      () => workflow.getHandle(job.uuid).fetchHistory(),
      () => service.listWorkflowExecutions({ namespace }),
      () => service.pollWorkflowTaskQueue({ namespace, taskQueue: { name: 'berth-control' } }),
      () => service.pollActivityTaskQueue({ namespace, taskQueue: { name: 'berth-runner-two' } }),
      () => service.respondActivityTaskCompletedById({ namespace, workflowId: job.container_uuid, activityId: '1' }),
      () => service.respondActivityTaskFailed({ namespace, taskToken: Buffer.alloc(80) }),
      () => connection.operatorService.listSearchAttributes({ namespace }),
    ];
    for (const call of calls) expect(await call().catch((error) => (error.cause ?? error).code), String(call)).toBe(7);
    await expect(service.getSystemInfo({})).resolves.toHaveProperty('serverVersion');
    await expect(temporalProxy({ ca: membership(one).ca }).workflowService.getSystemInfo({})).rejects.toHaveProperty(
      'code',
      14,
    );
    await release(two, job);
    expect((await control.client.wait(job.uuid)).outcome).toBe('succeeded');
  });

  test('come only from a whole, fresh token of this cluster, and under a free name', async () => {
    const join = async (token, name = 'late') =>
      (
        await one.cli(['runner', 'start', '-d', '--name', name, '--join', token], {
          env: { BERTH_HOME: one.path('other') },
        })
      ).stderr;
    const [token, brief] = [await control.ok(['runner', 'token']), await control.ok(['runner', 'token', '--ttl', '0'])];
    const parts = token.split('.');
    const forged = Buffer.from(`9999999999999.${'0'.repeat(40)}`).toString('base64url');
    expect(await join(token.slice(0, -20))).toContain('not a whole join token');
    expect(await join(brief)).toContain('has expired');
    expect(await join(parts.with(3, forged).join('.'))).toContain('is not valid');
    expect(await join(token, 'two')).toContain('has already joined');

    const { newAuthority } = await import('../../dist/workers/control/certificates.js');
    const stranger = Buffer.from((await newAuthority()).cert.replace(/-----[^-]+-----/g, ''), 'base64').toString(
      'base64url',
    );
    expect(await join(parts.with(2, stranger).join('.'))).toMatch(/cannot reach the control process.*certificate/);
  });

  test('a drained runner ends its jobs and takes no more, and a removed one is shut out and stops', async () => {
    const [finishing, evicted] = await Promise.all(
      [1, 2].map(async () => ready(control, await control.client.submit(gated('true', on('two'))))),
    );
    expect(await control.ok(['runner', 'drain', 'two'])).toBe('two draining');
    const waiting = await control.client.submit(unique('true', on('two')));
    await expect
      .poll(() => control.client.show(waiting.uuid))
      .toMatchObject({ waiting_reason: 'waiting for a runner: two is draining' });
    await release(two, finishing);
    expect((await control.client.wait(finishing.uuid)).outcome).toBe('succeeded');

    expect((await control.cli(['runner', 'remove', 'two'])).stderr).toContain('still has 1 job');
    await control.ok(['runner', 'remove', '--force', 'two']);
    expect((await control.client.show(evicted.uuid)).attempts[0].failure.message).toBe('its runner, two, was removed');
    await expect(temporalProxy(membership(two)).workflowService.getSystemInfo({})).rejects.toHaveProperty('code', 16);
    await expectNothingLeft(two, evicted);
    await expect.poll(() => existsSync(two.path('home/run/processes.json'))).toBe(false);
    expect((await two.cli(['runner', 'start', '-d'])).stderr).toContain('has been removed');

    await cluster.join(two);
    expect((await control.client.wait(waiting.uuid)).outcome).toBe('succeeded');
  });
});
