import { expect, test } from 'vitest';
import { testApi } from '../support/api.js';

const filled = (url) => url.replace(/:\w+(\(.*?\))?|\*/g, 'a'.repeat(32));

test('every route that is not listed as public needs a valid token', async () => {
  const { routes, call } = await testApi();
  const open = new Set();
  for (const { method, url } of routes) {
    for (const token of [undefined, 'v2/made/up']) {
      if ((await call(token, method, filled(url))).statusCode !== 401) open.add(url.replace(/^\/docs.*/, '/docs'));
    }
  }
  expect(routes.length).toBeGreaterThan(40);
  expect([...open].sort()).toEqual([
    '/',
    '/berth/v1/join',
    '/berth/v1/login',
    '/dashboard/app.css',
    '/dashboard/app.js',
    '/discovery/v1/apis/arvados/v1/rest',
    '/docs',
    '/healthz',
    '/openapi.json',
    '/readyz',
  ]);
});

test('a route that does not exist is refused before its body is read', async () => {
  const reply = await (await testApi()).call(undefined, 'POST', '/nowhere?x=1', '{ not JSON');
  expect([reply.statusCode, reply.json()]).toEqual([404, { errors: ['there is no route POST /nowhere; see /docs'] }]);
});

test("a runner's token opens only the runner's routes and blocks, and a user's opens none of the runner's", async () => {
  const { routes, call, tokens } = await testApi();
  for (const { method, url } of routes.filter(({ url }) =>
    /^\/(arvados|berth)\/v1\/(?!blocks|config|join$|login$)/.test(url),
  )) {
    const token = /^\/berth\/v1\/runner(\/|$)|\/auth$/.test(url) ? tokens.alice : tokens.runner;
    expect([method, url, (await call(token, method, filled(url))).statusCode]).toEqual([method, url, 403]);
  }
});

test("one user can neither see nor steer another's work", async () => {
  const { s, call, tokens } = await testApi();
  const request = await s.submit({ name: 'mine' });
  await s.start(request);
  const { log_uuid } = await s.exit(request);
  const { log } = await s.container(request);
  for (const [method, url] of [
    ['GET', `/arvados/v1/container_requests/${request.uuid}`],
    ['PUT', `/arvados/v1/container_requests/${request.uuid}`],
    ['POST', `/arvados/v1/container_requests/${request.uuid}/kill`],
    ['GET', `/berth/v1/jobs/${request.uuid}`],
    ['GET', '/berth/v1/lookup?id=mine'],
    ['GET', `/berth/v1/lookup?id=${request.uuid.slice(-6)}`],
    ['GET', `/arvados/v1/containers/${request.container_uuid}`],
    ['GET', `/berth/v1/containers/${request.container_uuid}/log/stdout`],
    ['GET', `/arvados/v1/collections/${log_uuid}`],
    ['GET', `/arvados/v1/collections/${log}`],
  ]) {
    const statuses = [
      (await call(tokens.alice, method, url)).statusCode,
      (await call(tokens.bob, method, url)).statusCode,
    ];
    expect([url, ...statuses]).toEqual([url, 200, 404]);
  }
  for (const resource of ['container_requests', 'containers', 'collections']) {
    expect((await call(tokens.bob, 'GET', `/arvados/v1/${resource}`)).json()).toMatchObject({
      items: [],
      items_available: 0,
    });
  }
  const mounts = { '/in': { kind: 'collection', portable_data_hash: log } };
  const mounted = await call(tokens.bob, 'POST', '/arvados/v1/container_requests', { container_image: 'x', mounts });
  expect(mounted.json()).toEqual({ errors: [`mounts["/in"]: there is no collection ${log}`] });
  expect((await call(tokens.bob, 'POST', '/berth/v1/users', { username: 'eve' })).statusCode).toBe(403);
  expect((await call(tokens.bob, 'POST', '/berth/v1/tokens', { username: 'alice' })).statusCode).toBe(403);
});

test("knowing a block's hash, or another's signature, is not permission", async () => {
  const { call, tokens } = await testApi();
  const { locator } = (await call(tokens.alice, 'POST', '/berth/v1/blocks', 'foo')).json();
  expect((await call(tokens.alice, 'GET', `/berth/v1/blocks/${locator}`)).body).toBe('foo');
  for (const guess of [locator, locator.replace(/\+A.*/, '')]) {
    expect((await call(tokens.bob, 'GET', `/berth/v1/blocks/${guess}`)).statusCode).toBe(403);
    expect(
      (await call(tokens.bob, 'POST', '/arvados/v1/collections', { manifest_text: `. ${guess} 0:3:f\n` })).statusCode,
    ).toBe(403);
  }
});

test.each([
  ['{"container_image": ', 400, 'the body is not valid JSON'],
  ['[]', 422, 'expected an object, got a list'],
  [{ container_request: { container_image: 'x', priority: 2000 } }, 422, 'priority: must be at most 1000, got 2000'],
  [{ container_image: 'x', state: 'Final' }, 422, 'state: a new request is Uncommitted or Committed'],
  [
    { container_image: 'x', state: 'Committed', runtime_constraints: { vcpus: 4 } },
    422,
    'it asks for 4 cores, and the largest runner (r1) has 2 cores',
  ],
])('%j is refused, and nothing is stored or started', async (payload, status, message) => {
  const { s, call, tokens } = await testApi();
  const reply = await call(tokens.alice, 'POST', '/arvados/v1/container_requests', payload);
  expect([reply.statusCode, reply.json()]).toEqual([status, { errors: [expect.stringContaining(message)] }]);
  expect(await s.db.sql.selectFrom('container_requests').selectAll().execute()).toEqual([]);
  expect(await s.db.undelivered()).toEqual([]);
});

test('clients cannot write containers', async () => {
  const { s, call, tokens } = await testApi();
  const { container_uuid } = await s.submit();
  expect((await call(tokens.alice, 'POST', '/arvados/v1/containers', {})).statusCode).toBe(403);
  expect(
    (await call(tokens.alice, 'PUT', `/arvados/v1/containers/${container_uuid}`, { state: 'Complete' })).statusCode,
  ).toBe(403);
});

test('the OpenAPI document describes a request, and its page is served', async () => {
  const { call } = await testApi();
  const { post } = (await call(undefined, 'GET', '/openapi.json')).json().paths['/arvados/v1/container_requests'];
  expect(post.requestBody.content['application/json'].schema.required).toEqual(['container_image']);
  expect(post.responses[200].content['application/json'].schema.properties).toHaveProperty('attempts');
  expect((await call(undefined, 'GET', '/docs')).body).toContain('swagger-ui');
});

test('requests and containers come with the kinds of their waiting reasons and warnings', async () => {
  const { s, call, tokens } = await testApi();
  const read = async ({ uuid }) => (await call(tokens.alice, 'GET', `/berth/v1/jobs/${uuid}`)).json();
  const submit = (name) => s.submit({ command: [name], runtime_constraints: { vcpus: 2 } });
  const [running, queued] = [await submit('first'), await submit('second')];
  await s.start(running);
  await s.place(queued);
  const scheduled = await s.reconcile(await s.admit({ not_before: '2099-01-01T00:00:00Z' }));
  expect(await read(scheduled)).toMatchObject({ waiting_kind: 'start_time', container: null });
  expect(await read(queued)).toMatchObject({ waiting_kind: 'resources', container: { waiting_kind: 'resources' } });
  expect(await read(running)).toMatchObject({ waiting_kind: null, container: { warnings: [] } });

  await s.exit(running, 0, { logCut: true });
  expect((await read(running)).container).toMatchObject({
    warnings: [{ kind: 'log_cut', message: 'the log was cut short' }],
    runtime_status: { warning: 'the log was cut short' },
  });
});

test('a collection is created once with if_absent, gets a unique name on request, and can be renamed', async () => {
  const { call, tokens } = await testApi();
  const send = async (method, path, body) =>
    (await call(tokens.alice, method, `/arvados/v1/collections${path}`, body)).json();
  const first = await send('POST', '', { name: 'data' });
  expect(await send('POST', '?if_absent=true', { name: 'data' })).toMatchObject({ uuid: first.uuid, name: 'data' });
  expect((await send('POST', '?ensure_unique_name=true', { name: 'data' })).name).toMatch(/^data \(.*Z\)$/);
  expect((await send('PUT', `/${first.uuid}?ensure_unique_name=true`, { name: 'data' })).name).toBe('data');
  expect((await send('PUT', `/${first.uuid}`, { name: 'other' })).name).toBe('other');
});
