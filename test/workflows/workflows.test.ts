import { describe, expect, test } from 'vitest';
import { CONTROL_QUEUE, REQUEST_WORKFLOW } from '../../src/workflows/definitions.js';
import { IMAGE } from '../support/store.js';
import { eventually, useWorkflows } from '../support/workflows.js';

const start = useWorkflows();

describe('the request workflow', () => {
  test('waits for its dependency, and then reuses an identical container', async () => {
    const { submit, running, request, runner, workflow } = await start();
    const first = await submit();
    const second = await submit({ after: [first] });
    const container = await running(first);
    await eventually(() => workflow(second).query('status')).toMatchObject({ waiting_kind: 'dependency' });
    expect((await request(second)).container_uuid).toBeNull();

    await runner.exit(container);
    for (const uuid of [first, second])
      expect(await workflow(uuid).result()).toMatchObject({ outcome: 'succeeded', container_uuid: container });
    expect(runner.callsFor(container).filter((name) => name === 'runContainer')).toHaveLength(1);
  });

  test('applies a signal during an image fetch, ignores bad ones, and fetches once', async () => {
    const { submit, running, runner, workflow } = await start();
    let finishFetch;
    runner.fetchImage = () => new Promise((resolve) => (finishFetch = resolve));
    const uuid = await submit();
    await eventually(() => runner.callsFor('image')).toEqual(['syncImage']);

    await workflow(uuid).signal('setPriority', 900);
    for (const bad of [1001, -1, 1.5, 'high', null]) await workflow(uuid).signal('setPriority', bad);
    await workflow(uuid).signal('noSuchSignal');
    await eventually(() => workflow(uuid).query('status')).toMatchObject({ priority: 900, waiting_kind: 'image' });

    finishFetch(IMAGE);
    await runner.exit(await running(uuid));
    expect(await workflow(uuid).result()).toMatchObject({ outcome: 'succeeded', priority: 900 });
    expect(runner.callsFor('image')).toEqual(['syncImage']);
  });

  test('backs off after a failed attempt, and ends when the attempts are spent', async () => {
    const { submit, running, runner, workflow } = await start({ retryBackoffMs: 1000 });
    const uuid = await submit({ retry_exit_codes: [3], container_count_max: 2 });
    const first = await running(uuid);
    await runner.exit(first, 3);
    const second = await running(uuid, first);
    await runner.exit(second, 3);

    const { outcome, failure, attempts } = await workflow(uuid).result();
    expect([outcome, failure.kind, attempts.length]).toEqual(['failed', 'exit_code', 2]);
    const endedAt = Date.parse(attempts[0].finished_at);
    expect(Date.parse(attempts[1].started_at)).toBeGreaterThanOrEqual(endedAt + 1000);
  });

  test('holds no workflow slot while its activity keeps failing, and goes on once that works', async () => {
    let isBroken = true;
    const tries = new Map();
    const wrap = (real) => ({
      ...real,
      async satisfyRequest(uuid, fetched) {
        if (!isBroken || (await request(uuid)).name !== 'bad') return real.satisfyRequest(uuid, fetched);
        tries.set(uuid, (tries.get(uuid) ?? 0) + 1);
        throw new Error('a lasting fault');
      },
    });
    const { submit, running, runner, workflow, request } = await start({}, { wrap, slots: 4 });
    const bad = await Promise.all(Array.from({ length: 5 }, () => submit({ name: 'bad' })));
    await eventually(() => bad.every((uuid) => tries.get(uuid) > 2)).toBe(true);
    const good = await submit();
    await runner.exit(await running(good));
    expect(await workflow(good).result()).toMatchObject({ outcome: 'succeeded' });

    isBroken = false;
    for (const uuid of bad) expect(await workflow(uuid).result()).toMatchObject({ outcome: 'succeeded' });
  });

  test('fails with the reason when its input is not a request', async () => {
    const { temporal } = await start();
    const execute = (workflowId, input) =>
      temporal.workflow.execute(REQUEST_WORKFLOW, { workflowId, taskQueue: CONTROL_QUEUE, args: [input] });
    await expect(execute('text', 'busybox')).rejects.toHaveProperty('cause.type', 'invalid');
    await expect(execute('empty', { request: {} })).rejects.toHaveProperty(
      'cause.message',
      expect.stringContaining('container_image'),
    );
  });
});

describe('the container workflow', () => {
  test('stages, runs, captures and cleans up, in that order', async () => {
    const { submit, running, runner, workflow } = await start();
    const mounts = { '/in': { kind: 'text', content: 'x' }, '/out': { kind: 'tmp', capacity: 1000 } };
    const container = await running(await submit({ mounts, output_path: '/out' }));
    await runner.exit(container);
    expect(await workflow(container).result()).toMatchObject({ state: 'Complete', exit_code: 0 });
    expect(runner.callsFor(container)).toEqual(['stageMounts', 'runContainer', 'captureOutput', 'cleanUp']);
  });

  test('stops a cancelled job with TERM, then KILL after the grace time, and cleans up', async () => {
    const { submit, running, runner, workflow } = await start({ stopGraceMs: 2500 });
    const uuid = await submit();
    const container = await running(uuid);
    await workflow(uuid).cancel();
    expect(await workflow(uuid).result()).toMatchObject({ outcome: 'cancelled' });

    await eventually(() => runner.callsFor(container)).toContain('SIGKILL');
    await runner.exit(container, 137);
    expect(await workflow(container).result()).toMatchObject({ state: 'Cancelled' });
    expect(runner.callsFor(container)).toEqual(['runContainer', 'SIGTERM', 'SIGKILL', 'cleanUp']);
  });
});
