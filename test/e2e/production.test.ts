import { readFileSync } from 'node:fs';
import { connect as connectHttp2, createSecureServer } from 'node:http2';
import { text } from 'node:stream/consumers';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { newAuthority, newRunnerCredentials, newServerCredentials } from '../../dist/workers/control/certificates.js';
import { findCompose, root } from '../../scripts/lib/project.js';
import { dockerName, filesOf, gated, OUT, ownBerth, ready, release, script, unique } from '../support/e2e.js';
import { newDatabase } from '../support/postgres.js';
import { siteTemporal } from '../support/temporal.js';

test('two control processes share PostgreSQL and Temporal, book nothing twice, and one can die', async () => {
  const temporal = await siteTemporal();
  const runner = ownBerth({ settings: { runner_vcpus: 2 } });
  const settings = {
    database_url: await newDatabase(),
    storage_dir: runner.path('storage'),
    temporal_ui_url: temporal.ui,
  };
  const [a, b] = [1, 2].map(() =>
    ownBerth({ settings, env: { TEMPORAL_ADDRESS: temporal.address, TEMPORAL_NAMESPACE: 'lab' } }),
  );
  await a.up('--no-runner');
  await runner.ok(['runner', 'start', '-d', '--join', await a.ok(['runner', 'token'])]);
  await b.up('--no-runner');

  const requests = Array.from({ length: 6 }, () => unique('sleep 0.2; echo $ID > /out/f', OUT));
  const jobs = await Promise.all(requests.flatMap((request) => [a, b].map(({ client }) => client.run(request))));
  const containers = [...new Map(jobs.map(({ container }) => [container.uuid, container])).values()];
  expect(containers.map(({ exit_code }) => exit_code)).toEqual([0, 0, 0, 0, 0, 0]);
  const atOnce = ({ started_at }) =>
    containers.filter((other) => other.started_at <= started_at && started_at < other.finished_at).length;
  expect(Math.max(...containers.map(atOnce))).toBeLessThanOrEqual(2);
  expect(await filesOf(b, jobs[0].uuid)).toEqual({ f: `${requests[0].environment.ID}\n` });

  const job = await ready(b, await a.client.submit(gated('echo done')));
  await runner.docker('exec', '--detach', dockerName(job), 'nc', '-ll', '-p', '7', '-e', 'cat');
  // The runner is connected to the other control process.
  await expect.poll(async () => text((await b.client.connect(job.uuid, 7)).end('echoed'))).toBe('echoed');
  await expect.poll(() => JSON.parse(runner.read('home/runner.json')).urls).toHaveLength(2);
  for (const pid of [a.pid('supervisor'), a.pid('control')]) process.kill(pid, 'SIGKILL');
  await release(runner, job);
  expect(await b.client.wait(job.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  expect(await b.log(job.uuid)).toBe('ready\ndone\n');

  const page = (password) =>
    fetch(`${b.addresses.url}/temporal/api/v1/namespaces/lab`, {
      headers: { authorization: `Basic ${btoa(`x:${password}`)}` },
    });
  expect([(await page('wrong')).status, (await page((await b.addUser('plain')).token)).status]).toEqual([401, 403]);
  expect(await (await page(b.token)).json()).toMatchObject({ namespaceInfo: { name: 'lab' } });
});

test('Temporal is reached with mutual TLS and an API key', async () => {
  const temporal = await siteTemporal();
  const authority = await newAuthority();
  const [own, client] = [
    await newServerCredentials(authority, '127.0.0.1'),
    await newRunnerCredentials(authority, 'client'),
  ];
  const front = createSecureServer({ ...own, ca: authority.cert, requestCert: true }).on(
    'stream',
    (stream, headers) => {
      if (headers.authorization !== 'Bearer the-key') return stream.respond({ ':status': 401 }, { endStream: true });
      const session = connectHttp2(`http://${temporal.address}`).on('error', () => stream.destroy());
      const upstream = session.request({ ...headers, ':scheme': 'http' }).on('error', () => {});
      let trailers = {};
      upstream.on('trailers', (received) => (trailers = received));
      upstream.on(
        'response',
        (head) =>
          stream.destroyed ||
          stream.respond(head, { waitForTrailers: !head['grpc-status'], endStream: Boolean(head['grpc-status']) }),
      );
      stream
        .on('wantTrailers', () => stream.sendTrailers(trailers))
        .on('error', () => {})
        .on('close', () => session.destroy());
      stream.pipe(upstream).pipe(stream);
    },
  );
  await new Promise((listening) => front.listen(0, '127.0.0.1', listening));
  onTestFinished(() => void front.close());
  const env = {
    TEMPORAL_ADDRESS: `localhost:${front.address().port}`,
    TEMPORAL_API_KEY: 'the-key',
    TEMPORAL_TLS_SERVER_CA_CERT_DATA: authority.cert,
    TEMPORAL_TLS_CLIENT_CERT_DATA: client.cert,
    TEMPORAL_TLS_CLIENT_KEY_DATA: client.key,
  };
  const berth = await ownBerth({ env }).up();
  expect((await berth.client.run(unique('true'))).outcome).toBe('succeeded');
});

test('a backup of a running Berth restores onto SQLite and onto PostgreSQL, and unfinished work goes on', async () => {
  const berth = await ownBerth().up();
  const { client, token } = await berth.addUser('kept');
  const request = script('echo logged; cat /proc/sys/kernel/random/uuid > /out/f', OUT);
  const done = await client.run(request);
  const held = await client.preview(unique('echo later'));
  await berth.ok(['backup', 'backup']);
  expect((await berth.cli(['restore', 'backup'])).stderr).toContain('already running');

  for (const settings of [{}, { database_url: await newDatabase() }]) {
    const restored = ownBerth({ settings });
    await restored.ok(['restore', berth.path('backup')]);
    expect((await restored.cli(['restore', berth.path('backup')])).stderr).toContain('already has records');
    await restored.up();
    expect((await restored.api('GET', `/berth/v1/jobs/${done.uuid}`, undefined, token)).body).toEqual(
      await client.show(done.uuid),
    );
    expect([await filesOf(restored, done.uuid), await restored.log(done.uuid)]).toEqual([
      await filesOf(berth, done.uuid),
      'logged\n',
    ]);
    expect((await restored.client.run(request)).container_uuid).toBe(done.container_uuid);
    await restored.client.setPriority(held.uuid, 1);
    expect((await restored.client.wait(held.uuid)).outcome).toBe('succeeded');
  }
});

test('metrics count the work, and readiness follows Temporal', async () => {
  const berth = await ownBerth().up();
  await berth.client.run(unique('true'));
  const get = (path) => fetch(berth.addresses.url + path, { headers: { authorization: `Bearer ${berth.token}` } });
  const metrics = await (await get('/metrics')).text();
  for (const line of [
    'berth_request_outcomes{outcome="succeeded"} 1',
    'berth_runner_status{runner="local",status="ready"} 1',
  ])
    expect(metrics).toContain(`${line}\n`);
  expect((await get('/readyz')).status).toBe(200);
  process.kill(berth.pid('temporal'), 'SIGSTOP');
  expect([(await get('/healthz')).status, await (await get('/readyz')).json()]).toEqual([
    200,
    { errors: ['Temporal does not answer'] },
  ]);
  process.kill(berth.pid('temporal'), 'SIGCONT');
});

test('a shell that still has the exports of berth env starts the embedded Temporal again', async () => {
  const berth = await ownBerth().up('--no-runner');
  berth.env.TEMPORAL_ADDRESS = berth.addresses.temporal;
  await berth.ok(['down']);
  expect((await berth.up('--no-runner')).addresses.embedded).toBe(true);
});

describe('the Compose file', () => {
  const [program, ...args] = findCompose();
  const config = (env) =>
    execa(program, [...args, '--project-directory', `${root}deploy`, '-f', `${root}docker-compose.yml`, 'config'], {
      env,
      reject: false,
    });

  test('is valid, pins its images, and opens no port but that of Berth', async () => {
    const { stdout, exitCode } = await config({ POSTGRES_PASSWORD: 'chosen', BERTH_PUBLIC_URL: 'https://head:7780' });
    expect(exitCode).toBe(0);
    const { network, ...services } = parse(stdout).services;
    expect(network.ports).toHaveLength(1);
    for (const [name, service] of Object.entries(services)) {
      expect(service, name).toMatchObject({ network_mode: 'service:network' });
      if (!service.build) expect(service.image, name).toMatch(/:\d+\.\d+/);
      if (service.restart) expect(service, name).toHaveProperty('healthcheck');
    }
    expect(services.temporal.environment.BIND_ON_IP).toBe('127.0.0.1');
    expect(parse(readFileSync(`${root}deploy/temporal-ui.yaml`, 'utf8')).host).toBe('127.0.0.1');
  });

  test('has no default password', async () => {
    expect(await config({ BERTH_PUBLIC_URL: 'https://head:7780' })).toMatchObject({
      failed: true,
      stderr: expect.stringContaining('POSTGRES_PASSWORD'),
    });
  });
});
