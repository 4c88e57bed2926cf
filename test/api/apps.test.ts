import { once } from 'node:events';
import { request } from 'node:http';
import { createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { headersForApp, headersForBrowser } from '../../src/api/apps/headers.js';
import { createApi } from '../../src/api/server.js';
import { MAX_PORTS_OF_USER } from '../../src/control/apps/ports.js';
import { revokeToken } from '../../src/control/users/tokens.js';
import { addUser, issueToken } from '../../src/control/users/users.js';
import { settingsSchema } from '../../src/model/site/settings.js';
import { validate } from '../../src/model/validation.js';
import { testStore } from '../support/store.js';

/** No job runs here, so a request that is let in is told to wait. */
const ADMITTED = 503;

/** Calls a URL on this machine, whatever host it names. */
async function visit(url, headers = {}, method = 'GET', body = undefined) {
  const { host, port, pathname, search } = new URL(url);
  const options = { host: '127.0.0.1', port, path: pathname + search, method, headers: { host, ...headers } };
  const [reply] = await once(request({ ...options, agent: false }).end(JSON.stringify(body)), 'response');
  return { status: reply.statusCode, headers: reply.headers, text: await text(reply) };
}

async function logIn(link) {
  const { status, headers } = await visit(link);
  expect([status, headers.location]).toEqual([303, '/']);
  return { origin: new URL(link).origin, cookie: headers['set-cookie'][0].split(';')[0] };
}

async function serve(s, apps) {
  const api = createApi(s.store, pino({ level: 'silent' }), { version: '0', apps });
  onTestFinished(() => api.close());
  await api.listen({ host: '127.0.0.1', port: 0 });
  return api;
}

async function setUp(apps = {}) {
  const s = await testStore();
  const api = await serve(s, apps);
  const { port } = api.server.address();
  const admin = await s.db.write((tx) => addUser(tx, 'root', true));
  const [alice, bob, root] = await Promise.all(
    [s.alice, s.bob, admin].map(({ uuid }) => s.db.write((tx) => issueToken(tx, uuid))),
  );
  async function call(token, method, path, body?, host = 'localhost') {
    const reply = await visit(`http://${host}:${port}${path}`, { authorization: `Bearer ${token}` }, method, body);
    return { status: reply.status, ...JSON.parse(reply.text) };
  }
  const link = (token, job, appPort, host?) =>
    call(token, 'POST', `/berth/v1/jobs/${job.uuid}/app_links`, { port: appPort }, host);
  return { s, api, port, call, link, tokens: { alice, bob, root }, job: await s.submit({ name: 'train' }) };
}

describe('a link to an app', () => {
  test("is made only for the job's owner, a valid port and a job that has not ended", async () => {
    const { s, link, tokens, job, port } = await setUp();
    expect((await link(tokens.alice, job, 6006)).url).toContain(`http://6006-${job.uuid}.localhost:${port}/`);
    expect((await link(tokens.bob, job, 6006)).status).toBe(404);
    expect((await link(tokens.root, job, 6006)).errors).toEqual(['only its owner may open an app of train']);
    expect((await link(tokens.alice, job, 70_000)).errors[0]).toMatch(/^port: /);
    await s.start(job);
    await s.exit(job);
    expect((await link(tokens.alice, job, 6006)).errors).toEqual(['train has ended']);
  });

  test('works once, for that app alone, and gives nothing that the API accepts', async () => {
    const { link, call, tokens, job } = await setUp();
    const { url } = await link(tokens.alice, job, 6006);
    const code = new URL(url).searchParams.get('code');
    expect((await visit(url.replace('6006-', '6007-'))).status).toBe(403);
    expect((await call('', 'POST', '/berth/v1/login', { code })).status).toBe(401);

    const { origin, cookie } = await logIn(url);
    expect((await visit(url)).text).toContain('this link has been used');
    expect((await visit(url, { cookie })).status).toBe(303);
    expect(await visit(origin, { cookie })).toMatchObject({ status: ADMITTED, headers: { refresh: '2' } });
    expect((await visit(origin, { cookie: `berth-app=planted; ${cookie}` })).status).toBe(ADMITTED);
    expect((await visit(origin.replace('6006-', '6007-'), { cookie })).status).toBe(403);
    expect((await visit(origin, { cookie: cookie.replace(/\.(\d+)\./, '.9$1.') })).status).toBe(403);
    expect((await call(cookie.split('=')[1], 'GET', '/arvados/v1/users/current')).status).toBe(401);
  });

  test('ends with the token that made it, and works on another control process', async () => {
    const { s, link, tokens, job, port } = await setUp();
    const other = (await serve(s, {})).server.address().port;
    const { origin, cookie } = await logIn((await link(tokens.alice, job, 80)).url.replace(`:${port}`, `:${other}`));
    const unused = (await link(tokens.alice, job, 80)).url;
    expect((await visit(origin.replace(`:${other}`, `:${port}`), { cookie })).status).toBe(ADMITTED);
    await s.db.write((tx) => revokeToken(tx, s.alice, tokens.alice.split('/')[1]));
    expect([(await visit(origin, { cookie })).status, (await visit(unused)).status]).toEqual([403, 403]);
  });

  test('is under app_url if that is set, and says what to set if there is no address', async () => {
    const named = await setUp({ url: 'https://apps.example.org' });
    const { url } = await named.link(named.tokens.alice, named.job, 80);
    expect(new URL(url).origin).toBe(`https://80-${named.job.uuid}.apps.example.org`);
    const proxied = url.replace('.org/', `.org:${named.port}/`);
    expect((await visit(proxied, { 'x-forwarded-proto': 'https' })).headers['set-cookie'][0]).toMatch(
      /^__Host-berth-app=.*; HttpOnly; SameSite=Lax; Secure$/,
    );
    const { link, tokens, job } = await setUp();
    expect((await link(tokens.alice, job, 80, 'gpu.test')).errors[0]).toContain('an admin can set app_url');
  });
});

describe("an app's origin", () => {
  test('serves neither the dashboard nor the API', async () => {
    const { link, tokens, job } = await setUp();
    const { origin } = new URL((await link(tokens.alice, job, 80)).url);
    for (const path of ['/', '/healthz', '/arvados/v1/users/current', '/%zz']) {
      const { text } = await visit(origin + path, { authorization: `Bearer ${tokens.alice}` });
      expect(text).toContain('you are not logged in to this app');
    }
  });

  test('lets other origins link to it, and do nothing else', async () => {
    const { link, tokens, job } = await setUp();
    const { origin, cookie } = await logIn((await link(tokens.alice, job, 80)).url);
    const webSocket = { connection: 'Upgrade', upgrade: 'websocket' };
    const from = (site, destination) => ({ 'sec-fetch-site': site, 'sec-fetch-dest': destination });
    for (const [method, headers, status] of [
      ['POST', { origin }, ADMITTED],
      ['PROPFIND', { origin }, ADMITTED],
      ['GET', { origin, ...webSocket }, ADMITTED],
      ['GET', from('cross-site', 'document'), ADMITTED],
      ['POST', { origin: 'null', ...from('same-origin', 'document') }, ADMITTED],
      ['POST', { origin: 'null' }, 403],
      ['POST', { origin: origin.replace('80-', '81-') }, 403],
      ['GET', { origin: origin.replace(/\d+$/, '1'), ...webSocket }, 403],
      ['GET', from('same-site', 'script'), 403],
      ['GET', from('same-site', 'iframe'), 403],
    ])
      expect([headers, (await visit(origin, { cookie, ...headers }, method)).status]).toEqual([headers, status]);
  });
});

describe('without a domain', () => {
  /** Each worker has ports of its own, below those that the kernel and Berth's other tests pick. */
  const first = 9000 + 20 * Number(process.env.VITEST_POOL_ID ?? 0);
  const ports = (count) => ({ ports: { host: '0.0.0.0', first, last: first + count - 1 } });
  const portOf = ({ url }) => Number(new URL(url).port);

  test('an app gets a free port, which is open after a restart and never passes to another user', async () => {
    const taken = createServer().listen(first, '127.0.0.1');
    onTestFinished(() => void taken.close());
    const { s, api, link, tokens, job } = await setUp(ports(2));
    const made = await link(tokens.alice, job, 80, 'gpu.test');
    expect(made.url).toContain(`http://gpu.test:${first + 1}/`);
    const { origin, cookie } = await logIn(made.url);
    expect((await visit(`${origin}/worker.js`, { cookie, 'service-worker': 'script' })).status).toBe(403);

    await s.start(job);
    await s.exit(job);
    const his = await s.submit({ command: ['other'] }, s.bob);
    expect((await link(tokens.bob, his, 80, 'gpu.test')).errors[0]).toContain('an admin can widen app_ports');
    const next = await link(tokens.alice, await s.submit({ command: ['next'] }), 80, 'gpu.test');
    expect([portOf(next), (await visit(origin, { cookie })).status]).toEqual([first + 1, 403]);

    await api.close();
    await serve(s, ports(2));
    await expect.poll(() => visit(next.url)).toHaveProperty('status', 303);
  });

  test('an app keeps its port, and one user cannot take them all', async () => {
    const { link, tokens, job } = await setUp(ports(20));
    const given = [];
    for (let port = 1; port <= MAX_PORTS_OF_USER + 2; port += 1)
      given.push(portOf(await link(tokens.alice, job, port, 'gpu.test')));
    expect(new Set(given).size).toBe(MAX_PORTS_OF_USER);
    expect(portOf(await link(tokens.alice, job, 5, 'gpu.test'))).toBe(given[4]);
  });
});

test("an app gets none of Berth's cookies or tokens, and can set nothing beyond its origin", () => {
  const cookie = 'a=1; berth-app=x; __Host-berth-app-7801=y; b=2';
  const sent = { host: 'gpu:7800', cookie, authorization: 'Bearer v2/a/b', referer: 'http://gpu:7800/lab' };
  expect(headersForApp(sent, false, 8888)).toEqual({
    cookie: 'a=1; b=2',
    host: 'localhost:8888',
    referer: 'http://localhost:8888/lab',
    'x-forwarded-host': 'gpu:7800',
    'x-forwarded-proto': 'http',
  });
  const replied = {
    'set-cookie': ['berth-app-7801=x', '=berth-app=x', 'own=1; Domain=example.org; Path=/'],
    'clear-site-data': '"*"',
    'strict-transport-security': 'max-age=99',
    'content-security-policy': "default-src 'self'",
    location: 'http://localhost:8888/lab',
  };
  expect(headersForBrowser(replied, 8888)).toEqual({
    'set-cookie': ['own=1; Path=/'],
    'content-security-policy': "default-src 'self', frame-ancestors 'self'",
    'cross-origin-resource-policy': 'same-origin',
    location: '/lab',
  });
});

test.each([
  [{ app_url: 'https://*.example.org' }, 'app_url: expected a URL with a domain'],
  [{ app_url: 'https://10.0.0.1' }, 'app_url: expected a URL with a domain'],
  [{ app_ports: '7900-7800' }, 'app_ports: expected a range'],
  [{ app_ports: 7800 }, 'app_ports: expected a range'],
])('the setting %j is refused', (settings, message) => {
  expect(() => validate(settingsSchema, settings)).toThrow(message);
});
