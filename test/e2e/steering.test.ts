import { createServer } from 'node:http';
import { execa } from 'execa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { dockerName, expectNothingLeft, GATE, gated, IMAGE, ready, release, unique, useBerth } from '../support/e2e.js';

const berth = useBerth({ settings: { runner_vcpus: 2, runner_ram: '4g', stop_grace: '1h', retry_backoff: '100ms' } });
const show = (job) => berth.client.show(job.uuid);
const start = async (request) => ready(berth, await berth.client.submit(request));
const dockerState = (job) => berth.docker('inspect', '--format', '{{.State.Status}}', dockerName(job));
const signal = (job, name, ...flags) => berth.temporal('workflow', 'signal', '-w', job.uuid, '--name', name, ...flags);
const whole = { runtime_constraints: { vcpus: 2 } };

async function finish(job) {
  await release(berth, job);
  return berth.client.wait(job.uuid);
}

test('two clients share a container, step by step', async () => {
  const [{ client: clientA }, { client: clientB }] = [await berth.addUser('a'), await berth.addUser('b')];
  // This keeps the container in the queue until step 8.
  const blocker = await start(gated('true', whole));
  const work = gated('echo result > /out/f', { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' });

  // 1 to 3: a preview gets a container that does not run.
  const cra = await clientA.preview(work);
  const cx = async () => (await clientA.show(cra.uuid)).container;
  expect(cra).toMatchObject({
    priority: 0,
    attempts: [{ reused: false }],
    container: { state: 'Queued', priority: 0 },
  });
  await expect.poll(cx).toMatchObject({ state: 'Queued', waiting_reason: 'held at priority 0' });

  // 4 and 5: a second request gets the same one, and queues it.
  const crb = await clientB.submit({ ...work, priority: 1 });
  await clientB.preview(work);
  expect((await clientB.show(crb.uuid)).container_uuid).toBe(cra.container_uuid);
  await expect
    .poll(cx)
    .toMatchObject({ state: 'Queued', priority: 1, waiting_reason: 'waiting for 1 core to come free' });

  // 6 and 7: the higher priority counts.
  await clientA.setPriority(cra.uuid, 2);
  expect(await cx()).toMatchObject({ state: 'Queued', priority: 2 });

  // 8: it starts.
  await finish(blocker);
  await ready(berth, cra);

  // 9 and 10: it goes on for the one who still wants it.
  await clientA.setPriority(cra.uuid, 0);
  expect(await cx()).toMatchObject({ state: 'Running', priority: 1 });

  // 11 and 12: both can read the container, its output and its log.
  await release(berth, cra);
  for (const [client, { uuid }] of [
    [clientA, cra],
    [clientB, crb],
  ]) {
    const job = await client.wait(uuid);
    expect(job).toMatchObject({
      outcome: 'succeeded',
      container: { uuid: cra.container_uuid, state: 'Complete', exit_code: 0 },
    });
    expect(await client.ls(job.container.output)).toEqual([{ path: 'f', size: 7 }]);
    expect(await client.ls(job.log_uuid)).toContainEqual({ path: 'stdout', size: 6 });
  }
});

describe.each([
  ['the SDK', (job, verb, value?) => berth.client[verb](job.uuid, value)],
  [
    'berth',
    (job, verb, value?) =>
      berth.ok(verb === 'setPriority' ? ['priority', job.uuid, `${value}`] : [verb, job.uuid.slice(-8)]),
  ],
  [
    'temporal workflow signal',
    (job, verb, value?) => signal(job, verb, ...(value === undefined ? [] : ['--input', `${value}`])),
  ],
])('through %s', (_, steer) => {
  test('a held job is raised, paused, resumed and cancelled', async () => {
    const held = await berth.client.preview(gated());
    await steer(held, 'setPriority', 700);
    const job = await ready(berth, held);
    expect(job).toMatchObject({ priority: 700, container: { priority: 700 } });

    await steer(job, 'pause');
    await berth.until(job.uuid, 'paused');
    expect(await dockerState(job)).toBe('paused');
    await steer(job, 'resume');
    await berth.until(job.uuid, 'running');
    expect(await dockerState(job)).toBe('running');

    await steer(job, 'cancel');
    expect(await berth.client.wait(job.uuid)).toMatchObject({ state: 'Final', outcome: 'cancelled', priority: 0 });
    await expectNothingLeft(berth, job);
    expect(await show(job)).toMatchObject({ container: { state: 'Cancelled' }, log_uuid: expect.any(String) });
  });

  test('a paused job that ignores TERM is killed', async () => {
    const job = await start(unique(`trap "" TERM; echo ready; ${GATE}`));
    await steer(job, 'pause');
    await berth.until(job.uuid, 'paused');
    await steer(job, 'kill');
    await expectNothingLeft(berth, job);
    expect(await show(job)).toMatchObject({ outcome: 'cancelled', container: { failure: { kind: 'killed' } } });
  });
});

test('bad signals are logged and ignored, and the job goes on', async () => {
  const job = await start(gated());
  for (const input of ['"high"', '-1', '1001', '0.5', 'null', '{"a":1}', '[0]'])
    await signal(job, 'setPriority', '--input', input);
  await signal(job, 'setPriority');
  await signal(job, 'setPriority', '--input', 'AAEC', '--input-base64', '--input-meta', 'encoding=unheard-of');
  await signal(job, 'explode');
  await signal(job, 'setPriority', '--input', '{"priority": 9}');
  await expect.poll(() => show(job)).toMatchObject({ status: 'running', priority: 9 });
  await expect
    .poll(() => berth.read('home/berth.log').match(/Ignored (a setPriority|an unknown) signal/g))
    .toHaveLength(10);
  expect((await finish(job)).outcome).toBe('succeeded');
});

describe('stopping', () => {
  test('a cancel sends TERM and waits, and a kill afterwards ends the wait', async () => {
    const job = await start(unique(`trap "echo got TERM" TERM; echo ready; ${GATE}`));
    await berth.client.cancel(job.uuid);
    await expect.poll(() => berth.log(job.uuid)).toBe('ready\ngot TERM\n');
    expect(await dockerState(job)).toBe('running');
    await berth.client.kill(job.uuid);
    await expectNothingLeft(berth, job);
  });

  test('priority 0 stops a running job, and raising it starts a new container', async () => {
    const job = await start(gated('true', { container_count_max: 1 }));
    await berth.client.setPriority(job.uuid, 0);
    await expectNothingLeft(berth, job);
    expect(await show(job)).toMatchObject({ state: 'Committed', status: 'held' });
    await berth.client.setPriority(job.uuid, 5);
    const done = await finish(await ready(berth, job));
    expect(done).toMatchObject({
      outcome: 'succeeded',
      attempts: [{ counted: false, state: 'Cancelled' }, { counted: true }],
    });
  });

  test('Ctrl-C cancels the job of berth run', async () => {
    const run = berth.cli([
      'run',
      '--name',
      'interrupted',
      IMAGE,
      'sh',
      '-c',
      `trap "echo bye; exit" TERM; echo ready; ${GATE}`,
    ]);
    run.stdout.once('data', () => run.kill('SIGINT'));
    expect(await run).toMatchObject({ exitCode: 125, stdout: 'ready\nbye' });
    expect((await berth.client.show('interrupted')).outcome).toBe('cancelled');
  });

  test.each(['uuid', 'container_uuid'])("cancelling the workflow of a job's %s stops it", async (id) => {
    const job = await start(gated());
    await berth.temporal('workflow', 'cancel', '-w', job[id]);
    expect((await berth.client.wait(job.uuid)).outcome).toBe('cancelled');
    await expectNothingLeft(berth, job);
  });

  test('a cancel ends a pull that hangs', async () => {
    let isHanging = false;
    const registry = createServer(({ url }, response) => {
      if (url === '/v2/') response.end();
      else isHanging = true;
    });
    const pullers = async () =>
      (await execa('pgrep', ['-P', berth.pid('runner'), '-f', 'docker pull'], { reject: false })).stdout;
    await new Promise((listening) => registry.listen(0, '127.0.0.1', listening));
    onTestFinished(() => registry.close().closeAllConnections());
    const job = await berth.client.submit({ container_image: `127.0.0.1:${registry.address().port}/slow` });
    await expect.poll(() => isHanging).toBe(true);
    expect(await pullers()).not.toBe('');
    expect((await show(job)).waiting_reason).toContain('fetching the image');

    await signal(job, 'cancel');
    expect(await berth.client.wait(job.uuid)).toMatchObject({ outcome: 'cancelled', attempts: [] });
    await expect.poll(pullers).toBe('');
  });

  test('a request ends at its expires_at', async () => {
    const job = await berth.client.run(gated('true', { expires_at: new Date(Date.now() + 1500).toISOString() }));
    expect(job.outcome).toBe('expired');
    await expectNothingLeft(berth, job);
  });
});

describe('retries', () => {
  test('a listed exit code is tried container_count_max times, and another is not', async () => {
    const fields = { retry_exit_codes: [75], container_count_max: 3 };
    const job = await berth.client.run(unique('exit 75', fields));
    expect(job).toMatchObject({ outcome: 'failed', container_count: 3 });
    expect(new Set(job.attempts.map((attempt) => attempt.container_uuid)).size).toBe(3);
    expect((await berth.client.run(unique('exit 1', fields))).attempts).toHaveLength(1);
  });

  test('a container that is removed behind its back is replaced, and its log is kept', async () => {
    const first = await start(gated());
    const followed = berth.log(first.uuid, 'stdout', { follow: true });
    await berth.docker('rm', '--force', dockerName(first));
    await expect.poll(async () => (await show(first)).attempts).toHaveLength(2);
    const job = await finish(await ready(berth, first));
    expect(job).toMatchObject({
      outcome: 'succeeded',
      attempts: [{ state: 'Cancelled', failure: { kind: 'docker' } }, { exit_code: 0 }],
    });
    expect(await followed).toBe('ready\nready\n');
  });
});

describe('the queue', () => {
  test('goes by priority and then arrival, and a paused job keeps its share', async () => {
    const blocker = await start(gated('true', whole));
    await berth.client.pause(blocker.uuid);
    await berth.until(blocker.uuid, 'paused');
    const waiting = [];
    for (const [name, priority] of [
      ['low', 1],
      ['first', 5],
      ['second', 5],
      ['high', 9],
      ['raised', 2],
    ]) {
      waiting.push(await berth.client.submit(unique('true', { name, priority, ...whole })));
    }
    await berth.client.setPriority('raised', 7);
    await expect.poll(() => berth.ok(['ps'])).toMatch(/low +queued .* waiting for 2 cores to come free/);
    const names = async (...flags) =>
      JSON.parse(await berth.ok(['ps', '--json', ...flags])).items.map(({ name }) => name);
    expect(await names('--status', 'queued,failed', '--name', 'IR', '--since', '1h', '--user', 'admin')).toEqual([
      'first',
    ]);
    expect([await names('--name', '%'), await names('--older-than', '1h')]).toEqual([[], []]);
    expect(await berth.ok(['queue'])).toMatch(/admin +running +0 +2 .*\n1 +admin +queued +0 +2 .* high\n2 .* raised/);

    await berth.client.resume(blocker.uuid);
    await berth.until(blocker.uuid, 'running');
    await finish(blocker);
    const jobs = await Promise.all(waiting.map(({ uuid }) => berth.client.wait(uuid)));
    jobs.sort((a, b) => a.container.started_at.localeCompare(b.container.started_at));
    expect(jobs.map(({ name }) => name)).toEqual(['high', 'raised', 'first', 'second', 'low']);
    for (const [index, job] of jobs.slice(1).entries())
      expect(job.container.started_at > jobs[index].container.finished_at).toBe(true);
  });

  test('counts memory too, and a job that is cancelled while it waits never starts', async () => {
    const blocker = await start(gated('true', { runtime_constraints: { ram: '3g' } }));
    const job = await berth.client.submit(unique('true', { runtime_constraints: { ram: '2g' } }));
    await expect.poll(() => show(job)).toMatchObject({ waiting_reason: 'waiting for 2 GiB of memory to come free' });
    await berth.client.cancel(job.uuid);
    await finish(blocker);
    await expect.poll(() => show(job)).toMatchObject({ container: { state: 'Cancelled', started_at: null } });
  });
});
