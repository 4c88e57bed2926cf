import { execa } from 'execa';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Client } from '../../dist/client/index.js';
import { root } from '../../scripts/lib/project.js';
import { FAULTS } from '../chaos/faults.js';
import { runChaos } from '../chaos/run.js';
import { ProductionStack } from '../stack/stack.js';
import { script, TestBerth } from '../support/berth.js';
import { TestCluster } from '../support/cluster.js';
import { withInternet } from '../support/e2e.js';

beforeAll(async () => {
  const code = "(await import('./scripts/lib/temporal-server.js')).ensureProductionStack()";
  await execa(...withInternet([process.execPath, '--input-type=module', '-e', code]), { cwd: root, stderr: 'inherit' });
});

describe('the Compose stack, with a password full of special characters', () => {
  let cluster, control, runner, stack, url, token, client;
  beforeAll(async () => {
    cluster = new TestCluster();
    // It is Docker 20.10 that takes a crash for a stop by hand. The other tests use the newest.
    const options = { docker: { newest: false } };
    [control, runner] = await Promise.all(['control', 'runner'].map((name) => cluster.addHost(name, options)));
    stack = new ProductionStack({ daemon: control.daemon, address: control.address });
    await stack.start();
    [{ url }] = stack.controls;
    token = await berth('token');
    client = new Client({ url, token });
    await runner.ok(['runner', 'start', '--detach', '--join', await berth('runner', 'token')]);
  });
  afterAll(async () => {
    await stack?.dispose();
    await cluster.dispose();
  });
  const berth = (...args) => stack.compose('exec', '-T', 'berth', 'berth', ...args);
  const outputOf = async ({ uuid }) => {
    await client.wait(uuid);
    return berth('logs', uuid);
  };

  test('runs a job, and shows its workflow in the Web UI to an admin only', async () => {
    const job = await client.submit(script('echo hello'));
    expect(await outputOf(job)).toBe('hello');
    const page = (path, password) =>
      fetch(`${url}/temporal/${path}`, { headers: { authorization: `Basic ${btoa(`admin:${password}`)}` } });
    expect([(await page('', 'wrong')).status, (await page('', token)).status]).toEqual([401, 200]);
    const listed = async () => (await page('api/v1/namespaces/default/workflows', token)).text();
    await expect.poll(listed).toContain(job.uuid);
  });

  test("listens on loopback only but for Berth's port, and PostgreSQL asks for the password", async () => {
    const [program, ...words] = await stack.prefix();
    const { stdout } = await execa(program, [...words, 'ss', '-Hltn']);
    const addresses = stdout.split('\n').map((line) => line.split(/\s+/)[3]);
    expect(addresses.filter((address) => !address.startsWith('127.'))).toEqual(['0.0.0.0:7780']);
    await expect(
      stack.exec('postgres', 'env', 'PGPASSWORD=wrong', 'psql', '-h', '127.0.0.1', '-U', 'berth', '-c', 'select'),
    ).rejects.toThrow('password authentication failed');
  });

  test('gives Temporal a dynamic config whose keys it knows', async () => {
    const command = 'temporal-server validate-dynamic-config "$DYNAMIC_CONFIG_FILE_PATH"';
    expect(await stack.exec('temporal', 'sh', '-c', command)).toBe('/etc/temporal/berth.yaml');
  });

  test.each([
    ['Compose takes it down and up', () => stack.compose('down').then(() => stack.start())],
    ['its Docker daemon dies', () => FAULTS.docker(cluster, control)],
  ])('keeps a running job when %s', async (name, interrupt) => {
    const job = await client.submit(script(`until [ -e /tmp/go ]; do sleep 0.2; done; echo ${name}`));
    await expect.poll(() => runner.docker('ps', '-q', '--filter', 'status=running')).not.toBe('');
    const before = (await stack.inspect('berth')).State.StartedAt;
    await interrupt();
    await expect.poll(async () => (await stack.inspect('berth')).State.StartedAt).not.toBe(before);
    for (const service of ['postgres', 'temporal', 'temporal-ui', 'berth']) await stack.untilHealthy(service);
    await runner.docker('exec', await runner.docker('ps', '-q'), 'touch', '/tmp/go');
    expect(await outputOf(job)).toBe(name);
    expect(await client.show(job.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  });
});

test("a Berth of the caller's own, with a runner, can take the place of the berth service", async () => {
  const stack = new ProductionStack({ controls: 0, password: 'trailing\\' });
  onTestFinished(() => stack.dispose());
  await stack.start();
  const berth = new TestBerth(await stack.berthOptions());
  onTestFinished(() => berth.dispose());
  await berth.up();
  const { uuid, outcome } = await berth.client.run(script('true'));
  expect([outcome, berth.addresses.embedded]).toEqual(['succeeded', false]);
  expect(await stack.query('select uuid from container_requests')).toBe(uuid);
});

test('every promise holds under one fault of each kind, with two control processes', async () => {
  const { broken, struck, outcomes, resumed } = await runChaos({ seed: 1, jobs: 50, faults: 9, production: true });
  expect(broken).toEqual([]);
  expect([Object.values(struck), outcomes.succeeded > 0]).toEqual([Array(9).fill(1), true]);
  expect(resumed.afterStop).toBeGreaterThan(0);
});
