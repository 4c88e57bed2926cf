import { describe, expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { gated, IMAGE, OUT, ready, release, script, unique, useBerth } from '../support/e2e.js';

const berth = useBerth();
const REQUESTS = '/arvados/v1/container_requests';
const create = (request, query = '') => berth.api('POST', `${REQUESTS}${query}`, { container_request: request });
const draftWithContainer = async (request) => (await create(request, '?satisfy=true')).body;
const update = (request, changes) => berth.api('PUT', `${REQUESTS}/${request.uuid}`, changes);
const commit = (request) => update(request, { state: 'Committed' }).then(() => berth.client.wait(request.uuid));

describe('the seven use cases', () => {
  test('preview: which content would be used, and how far the container has come', async () => {
    berth.write({ 'input/f': 'x' });
    const { uuid, portable_data_hash } = await berth.client.put(berth.path('input'));
    const draft = await draftWithContainer(unique('true', { mounts: { '/in': { kind: 'collection', uuid } } }));
    expect(await berth.client.show(draft.uuid)).toMatchObject({
      state: 'Uncommitted',
      priority: null,
      container: {
        state: 'Queued',
        priority: 0,
        container_image: expect.stringMatching(/^sha256:/),
        mounts: { '/in': { portable_data_hash } },
      },
    });
  });

  test('accept a previewed existing container', async () => {
    const request = unique('echo kept > /out/f', OUT);
    const { container_uuid } = await berth.client.run(request);
    const draft = await draftWithContainer(request);
    expect(draft).toMatchObject({ state: 'Uncommitted', container_uuid });
    expect(await commit(draft)).toMatchObject({
      outcome: 'succeeded',
      container_uuid,
      output_uuid: expect.any(String),
    });
  });

  test('accept a previewed new container, even if its tag has moved since', async () => {
    importBusybox('berth-test/previewed', {}, ['ENV V=1']);
    const draft = await draftWithContainer(script('echo $V', { container_image: 'berth-test/previewed' }));
    importBusybox('berth-test/previewed', {}, ['ENV V=2']);
    expect(await commit(draft)).toMatchObject({ container_uuid: draft.container_uuid, container_count: 1 });
    expect(await berth.log(draft.uuid)).toBe('1\n');
  });

  test('disable reuse', async () => {
    const request = unique('true');
    const { container_uuid } = await berth.client.run(request);
    expect((await berth.client.run({ ...request, use_existing: false })).container_uuid).not.toBe(container_uuid);
  });

  test('an exact duplicate, with whether it came out the same', async () => {
    importBusybox('berth-test/duplicated', {}, ['ENV V=1']);
    const steady = await berth.client.run(
      script('echo $V | tee /out/f', { ...OUT, container_image: 'berth-test/duplicated' }),
    );
    importBusybox('berth-test/duplicated', {}, ['ENV V=2']);
    expect(await berth.cli(['rerun', steady.uuid])).toMatchObject({
      exitCode: 0,
      stdout: '1',
      stderr: expect.stringContaining('came out the same'),
    });
    const random = await berth.client.run(script('cat /proc/sys/kernel/random/uuid > /out/f', OUT));
    expect((await berth.cli(['rerun', random.container_uuid])).stderr).toContain(
      `the output differs: it was ${random.container.output}`,
    );
  });

  test("attach to a container of one's choice, if it satisfies the request", async () => {
    const request = unique('true');
    const [older, newer] = [
      await berth.client.run(request),
      await berth.client.run({ ...request, use_existing: false }),
    ];
    const draft = await draftWithContainer(request);
    expect(draft.container_uuid).toBe(older.container_uuid);
    await update(draft, { container_uuid: newer.container_uuid });
    expect(await commit(draft)).toMatchObject({ container_uuid: newer.container_uuid, container_count: 1 });

    const chosen = { ...request, container_uuid: newer.container_uuid };
    expect(await berth.client.run(chosen)).toMatchObject({ container_uuid: newer.container_uuid });
    await expect(
      berth.client.submit({ ...chosen, command: ['false'], runtime_constraints: { vcpus: 9 } }),
    ).rejects.toThrow('it differs in command, runtime_constraints.vcpus');
    const { client: stranger } = await berth.addUser('stranger');
    await expect(stranger.submit(chosen)).rejects.toThrow('there is no container');
  });

  test('just do it', async () => {
    const { status, body } = await create(unique('true', { state: 'Committed' }));
    expect([status, body.container_uuid]).toEqual([200, expect.stringContaining('-dz642-')]);
    expect((await berth.client.wait(body.uuid)).outcome).toBe('succeeded');
  });
});

describe('satisfy', () => {
  test('gives a draft a container, which a change or a reset takes away again', async () => {
    const { body: draft } = await create(unique('true'));
    const satisfy = async () => (await berth.api('POST', `${REQUESTS}/${draft.uuid}/satisfy`)).body.container_uuid;
    const first = await satisfy();
    expect(await satisfy()).toBe(first);
    expect((await update(draft, { name: 'renamed' })).body.container_uuid).toBe(first);
    expect((await update(draft, { command: ['false'] })).body.container_uuid).toBeNull();
    expect(await satisfy()).not.toBe(first);
    expect((await update(draft, { container_uuid: null })).body).toMatchObject({
      container_uuid: null,
      container_count: 0,
    });
    await expect
      .poll(async () => (await berth.api('GET', `/arvados/v1/containers/${first}`)).body.state)
      .toBe('Cancelled');
  });

  test('answers "not yet" while the request cannot be resolved', async () => {
    const upstream = await ready(berth, await berth.client.submit(gated()));
    const { status, body } = await create(
      unique('true', { state: 'Committed', after: [upstream.uuid] }),
      '?satisfy=true',
    );
    const satisfy = () => berth.api('POST', `${REQUESTS}/${body.uuid}/satisfy`);
    expect([status, body.container_uuid]).toEqual([202, null]);
    expect(await satisfy()).toEqual({
      status: 503,
      body: { errors: [expect.stringContaining('waiting for request')] },
    });
    await release(berth, upstream);
    await expect.poll(satisfy).toMatchObject({ status: 200, body: { container_uuid: expect.any(String) } });
  });
});

describe('fields', () => {
  test('a record that was read can be sent back, but what only Berth sets cannot be changed', async () => {
    const { uuid } = await berth.client.run(unique('true'));
    const { body: record } = await berth.api('GET', `${REQUESTS}/${uuid}`);
    expect(await update(record, { ...record, name: 'new' })).toMatchObject({
      status: 200,
      body: {
        name: 'new',
        modified_by_user_uuid: record.owner_uuid,
        modified_by_client_uuid: berth.token.split('/')[1],
      },
    });
    expect((await update(record, { outcome: 'failed' })).body.errors).toEqual(['outcome: only Berth sets it']);
  });

  test('filters rule out containers', async () => {
    const request = unique('true');
    const { container } = await berth.client.run(request);
    const reused = async (filters) =>
      (await berth.client.run({ ...request, filters })).container_uuid === container.uuid;
    expect(await reused(['created_at', '<=', container.created_at])).toBe(true);
    expect(await reused([['created_at', '>', container.created_at]])).toBe(false);
    await expect(reused([['colour', '=', 'red']])).rejects.toThrow('filters: cannot use "colour"');
  });

  test('the output gets its name, properties and lifetime, and is computed again once that is over', async () => {
    const request = unique('echo $ID > /out/f', {
      ...OUT,
      output_name: 'mine',
      output_properties: { a: 1 },
      output_ttl: 2,
    });
    const first = await berth.client.run(request);
    const read = () => berth.api('GET', `/arvados/v1/collections/${first.output_uuid}`);
    const { body } = await read();
    expect(body).toMatchObject({
      name: 'mine',
      properties: { a: 1, type: 'output', container_request: first.uuid },
      delete_at: body.trash_at,
    });
    await expect.poll(async () => (await read()).status).toBe(404);
    expect((await berth.client.run(request)).container_uuid).not.toBe(first.container_uuid);
  });

  test('a container records what it got from a range, and hints do not matter to reuse', async () => {
    const request = unique('true', { runtime_constraints: { vcpus: [2, 4], ram: ['64m', '128m'], keep_cache_ram: 1 } });
    const { container } = await berth.client.run(request);
    expect(container.runtime_constraints).toMatchObject({ vcpus: 2, ram: 2 ** 27, internet: false, API: false });
    expect(
      (await berth.client.run({ ...request, runtime_constraints: { vcpus: 2, keep_cache_ram: 2 } })).container_uuid,
    ).toBe(container.uuid);
  });

  test.each([
    [{ runtime_constraints: { clock: false } }, 'unknown field "clock"'],
    [{ runtime_constraints: { API: true, internet: false } }, 'cannot be enforced'],
    [{ scheduling_parameters: { partitions: ['fast'] } }, 'no runner is in the partition fast'],
    [{ output_storage_classes: ['archive'] }, 'there is only the storage class "default"'],
    [{ mounts: { '/keep': { kind: 'keep' } } }, 'needs "API": true'],
  ])('%j is refused, not ignored', async (fields, message) => {
    await expect(berth.client.submit(script('true', fields))).rejects.toThrow(message);
  });

  test('a request does not start before its time', async () => {
    const not_before = new Date(Date.now() + 1500).toISOString();
    const job = await berth.client.run(unique('true', { not_before }));
    expect(Date.parse(job.container.created_at)).toBeGreaterThanOrEqual(Date.parse(not_before));
    const later = await berth.client.submit(unique('true', { not_before: '2999-01-01T00:00:00Z' }));
    expect(later).toMatchObject({ blocked: true, waiting_reason: 'waiting until 2999-01-01T00:00:00Z' });
  });
});

describe('why', () => {
  test('names what differs from the nearest earlier container, among your own only', async () => {
    const [ann, ben] = [await berth.addUser('ann'), await berth.addUser('ben')];
    const job = (user, LR, fields = {}) =>
      user.client.run({ container_image: IMAGE, command: ['true'], environment: { LR, SEED: '1' }, ...fields });
    await job(ann, 'private');
    const first = await job(ben, '0.1');
    expect(await ben.client.why(first.uuid)).toEqual({
      reasons: ['It succeeded.', 'It was not reused: you have no earlier container.'],
      nearest: null,
    });
    const second = await job(ben, '0.2');
    expect((await ben.client.why(second.uuid)).nearest).toEqual({
      container_uuid: first.container_uuid,
      differences: [{ field: 'environment.LR', was: '0.1', now: '0.2' }],
    });
    const larger = await job(ben, '0.2', { runtime_constraints: { vcpus: 2 } });
    expect(await berth.ok(['why', larger.uuid])).toMatch(/differs in runtime_constraints.vcpus.\n.* was +1\n +now +2/);
  });

  test('says why a job failed, and that a failure is not reused', async () => {
    const request = unique('exit 3');
    await berth.client.run(request);
    const { reasons } = await berth.client.why((await berth.client.run(request)).uuid);
    expect(reasons).toEqual([
      'It ended failed: the command exited with code 3.',
      expect.stringContaining('is the same job, but it exited with code 3'),
    ]);
  });

  test('says why a job waits', async () => {
    const whole = { runtime_constraints: { vcpus: 32 } };
    const blocker = await ready(berth, await berth.client.submit(gated('true', whole)));
    const waiting = await berth.client.submit(unique('true', whole));
    await expect
      .poll(() => berth.ok(['why', waiting.uuid]))
      .toContain('It is queued, with 0 jobs ahead of it: waiting for 32 cores to come free.');
    await release(berth, blocker);
  });
});
