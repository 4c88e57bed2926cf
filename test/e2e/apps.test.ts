import { afterAll, beforeAll, expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { launchBrowser } from '../support/browser.js';
import { IMAGE, TestBerth } from '../support/e2e.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';

const venv = process.env.TEST_JUPYTER;
const berth = new TestBerth({ settings: { listen: '0.0.0.0:0', host_roots: `${venv}:ro` } });
let browser, context, ann;

beforeAll(async () => {
  [browser] = await Promise.all([
    launchBrowser('--host-resolver-rules=MAP gpu.test 127.0.0.1'),
    berth.up(),
    importPythonImage(),
  ]);
  context = await browser.newContext({ ignoreHTTPSErrors: true });
  context.setDefaultTimeout(60_000);
  ann = await berth.addUser('ann');
});
afterAll(async () => {
  await browser?.close();
  await berth.dispose();
});

const as = ({ token }) => ({ env: { BERTH_URL: berth.addresses.url, BERTH_TOKEN: token } });
const ok = (...args) => berth.ok(args, as(ann));
const refusal = async (...args) => (await berth.cli(args, as(ann))).stderr;

/** Asks for a link as the dashboard does, in a browser that knows the control host only as `gpu.test`. */
async function linkFromElsewhere(scheme, { token }, uuid, port) {
  const page = await context.newPage();
  await page.goto(`${scheme}://gpu.test:${new URL(berth.addresses.url).port}/healthz`);
  const call = { method: 'POST', headers: { authorization: `Bearer ${token}` }, body: JSON.stringify({ port }) };
  const path = `/berth/v1/jobs/${uuid}/app_links`;
  const { url } = await page.evaluate(async ([path, call]) => (await fetch(path, call)).json(), [path, call]);
  await page.close();
  return url;
}

/** Does not wait for the page to load, since JupyterLab is slow to and only one test needs it. */
async function visit(url) {
  const page = await context.newPage();
  await page.goto(url, { waitUntil: 'commit' });
  return page;
}

/** Opens a WebSocket from a page, and keeps it as `window.socket`. */
const opensSocket = (page, origin) =>
  page.evaluate(
    (url) =>
      new Promise((resolve) => {
        window.socket = Object.assign(new WebSocket(url), {
          onopen: () => resolve(true),
          onerror: () => resolve(false),
        });
      }),
    `${origin.replace('http', 'ws')}/api/events/subscribe`,
  );

/** Answers with the headers that it was sent. */
const ECHO = `
from http.server import *
class Echo(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header('Set-Cookie', 'own=1')
        self.end_headers()
        self.wfile.write(b'<pre>' + bytes(self.headers))
ThreadingHTTPServer(('127.0.0.1', 6006), Echo).serve_forever()`;

test('the link of a workspace opens JupyterLab, which runs a cell', async () => {
  const jupyter = ['-v', `${venv}:${venv}:ro`, '-e', `PATH=${venv}/bin:/bin`];
  const [status, link] = (await ok('workspace', 'start', 'dev', '--app', 'jupyter', ...jupyter, PYTHON_IMAGE)).split(
    '\n',
  );
  expect(status).toBe('dev running');
  const page = await visit(link);
  await page.locator('.jp-LauncherCard[data-category="Notebook"]').first().click();
  await page.getByText('| Idle').waitFor();
  await page.locator('.jp-Notebook .cm-content').fill('import socket; print(6 * 7, socket.gethostname())');
  await page.keyboard.press('Shift+Enter');
  const { container_uuid } = await ann.client.show('dev');
  // JupyterLab adds the output's element first, and draws its text in a later frame.
  await expect
    .poll(() => page.locator('.jp-OutputArea-output').innerText())
    .toContain(`42 ${container_uuid.slice(-15)}`);
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/jupyter.png` });
  await page.close();

  const listening = (await ok('exec', 'dev', 'netstat', '-ltn')).match(/\S+:8888/g);
  expect(listening).toEqual(['127.0.0.1:8888']);
  expect(new URL(await ok('open', 'dev')).origin).toBe(new URL(link).origin);
});

test("an app sees no cookie of Berth's, and cannot use another user's app in the same browser", async () => {
  const bob = await berth.addUser('bob');
  const job = await bob.client.submit({ container_image: PYTHON_IMAGE, command: ['python', '-c', ECHO], name: 'echo' });
  expect((await berth.cli(['open', 'echo'], as(bob))).stderr).toContain('name a port');
  const { uuid } = await ann.client.show('dev');
  for (const [hers, his] of [
    [await ok('open', 'dev'), await berth.ok(['open', 'echo', '6006'], as(bob))],
    [await linkFromElsewhere('http', ann, uuid, 8888), await linkFromElsewhere('http', bob, job.uuid, 6006)],
  ]) {
    const { origin } = new URL(hers);
    const [own, other] = [await visit(hers), await visit(his)];
    await own.goto(`${origin}/missing`);
    await other.getByText('Host: localhost:6006').waitFor();
    await other.reload();
    const seen = `${await other.innerText('pre')} ${await other.evaluate(() => document.cookie)}`;
    expect(seen).toMatch(/cookie: .*own=1.*x-forwarded-host/s);
    expect(seen).not.toContain('berth-app');

    expect([await opensSocket(own, origin), await opensSocket(other, origin)]).toEqual([true, false]);
    const loads = (page) =>
      page.evaluate(
        (url) => fetch(url, { mode: 'no-cors', credentials: 'include' }).then(Boolean, () => false),
        `${origin}/api/status`,
      );
    expect(await loads(own)).toBe(true);
    if (origin.includes('gpu.test')) expect(await loads(other)).toBe(false);
    await Promise.all([own.close(), other.close()]);
  }
  await bob.client.kill(job.uuid);
});

test('an app works over TLS, takes a large upload, and loses its WebSocket when the token is revoked', async () => {
  const token = await ann.client.newToken();
  const link = await linkFromElsewhere('https', { token }, (await ann.client.show('dev')).uuid, 8888);
  const { origin } = new URL(link);
  expect(origin).toMatch(/^https:\/\/gpu\.test:7[89]\d\d$/);
  const page = await visit(link);
  await page.goto(`${origin}/missing`);
  const size = await page.evaluate(async () => {
    const headers = { 'x-xsrftoken': /_xsrf=([^;]*)/.exec(document.cookie)[1] };
    const body = JSON.stringify({ type: 'file', format: 'text', content: 'x'.repeat(5e6) });
    await fetch('/api/contents/large.txt', { method: 'PUT', headers, body });
    return (await (await fetch('/files/large.txt')).text()).length;
  });
  expect([size, await opensSocket(page, origin)]).toEqual([5e6, true]);

  await ok('token', '--revoke', token.split('/')[1]);
  await expect.poll(() => page.evaluate(() => window.socket.readyState === WebSocket.CLOSED)).toBe(true);
  await page.reload();
  expect(await page.innerText('body')).toContain('you are not logged in');
  await ok('workspace', 'rm', '--force', 'dev');
});

test("a workspace says that it has no JupyterLab, resumes with other resources, and keeps its image's volume", async () => {
  const image = 'berth-test/with-volume';
  importBusybox(image, {}, ['VOLUME /data']);
  expect(await refusal('workspace', 'start', 'both', '--app', 'jupyter', IMAGE, 'true')).toContain('not both');
  expect(await refusal('workspace', 'start', 'db', '--app', 'jupyter', image)).toContain('has no jupyter-lab');
  await ok('workspace', 'stop', 'db');
  expect(await ok('workspace', 'resume', 'db', '--no-app')).toBe('db running');
  await ok('exec', 'db', 'sh', '-c', 'echo kept > /data/rows; chown 7:8 /data/rows');
  await ok('workspace', 'stop', 'db');

  await ok('workspace', 'resume', 'db', '--memory', '200m');
  const { uuid, container_uuid } = await ann.client.show('db');
  const memory = await berth.docker('inspect', '--format', '{{.HostConfig.Memory}}', `berth-vps-${container_uuid}`);
  expect([Number(memory), await ok('exec', uuid, 'cat', '/data/rows')]).toEqual([200 * 2 ** 20, 'kept']);
  await ok('workspace', 'snapshot', 'db');
  expect(await ok('run', 'db', 'sh', '-c', 'cat /data/rows; stat -c %u:%g /data/rows')).toBe('kept\n7:8');

  const workspace = await ann.client.workspaces.remove('db', { force: true });
  await expect.poll(() => berth.docker('volume', 'ls', '-q', '--filter', `name=${workspace.uuid}`)).toBe('');
});
