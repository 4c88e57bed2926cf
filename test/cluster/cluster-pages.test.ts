import { afterAll, afterEach, expect, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { gated, IMAGE, ready, useCluster } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';

const POLICY = 'defaults: {gpu_hold_after_stop: 2h}\nusers: {vision: {max_gpus: 3}, visoin: {max_cores: 1}}\n';
const gpus = new StandInGpus([
  { id: 'a', model: 'NVIDIA H100', mib: 81_559 },
  { id: 'b', model: 'NVIDIA H100', mib: 81_559, slices: ['3g.40gb', '2g.20gb'] },
]);
let berth, browser, page, vision, speech;
const [faults, addresses] = [[], []];

useCluster(async (cluster) => {
  berth = await cluster.addHost('gpu1', gpus.hostOptions);
  berth.write({ 'policy.yaml': POLICY });
  berth.env.BERTH_POLICY = berth.path('policy.yaml');
  [browser] = await Promise.all([launchBrowser(), berth.up()]);
  [vision, speech] = [await berth.addUser('vision'), await berth.addUser('speech')];
  page = await (await browser.newContext({ viewport: { width: 1100, height: 800 } })).newPage();
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
  page.on('websocket', (socket) => addresses.push(socket.url()));
  await page.goto(berth.addresses.url);
});
afterEach(() => expect(faults.splice(0)).toEqual([]));
afterAll(() => Promise.all([browser?.close(), gpus.dispose()]));

const shown = (selector = 'main') => expect.poll(() => page.innerText(selector));
const press = (name) => page.getByRole('button', { name, exact: true }).press('Enter');

async function visit(token, route) {
  await page.evaluate((value) => localStorage.setItem('berth-token', value), token);
  await page.goto('about:blank');
  await page.goto(`${berth.addresses.url}/#/${route}`);
}

/** Types into whatever has the focus, which has to be the terminal. */
async function enter(line) {
  await shown().toContain('Connected.');
  await page.keyboard.type(`${line}\n`);
}

async function fitsOnPhone() {
  await page.setViewportSize({ width: 390, height: 800 });
  await expect.poll(() => page.evaluate('document.documentElement.scrollWidth')).toBe(390);
  await page.setViewportSize({ width: 1100, height: 800 });
}

test('a workspace starts from the form, and its terminal has colours, follows the window and ends clearly', async () => {
  await visit(vision.token, 'workspaces');
  await press('New workspace');
  for (const [label, value] of Object.entries({ Name: 'dev', Image: IMAGE, GPUs: 'device=0', Memory: 'lots' }))
    await page.getByLabel(label, { exact: true }).fill(value);
  await press('Start');
  await shown('[role=alert]').toMatch(/^Memory: .*such as 512m/);
  await fitsOnPhone();
  await page.getByLabel('Memory').fill('256m');
  await press('Start');

  await enter('echo kept > /note; printf "\\033[38;2;255;200;9m%s\\033[0m\\n" "pain"ted');
  const painted = page.locator('.xterm-rows span', { hasText: /^painted$/ });
  await expect.poll(() => painted.evaluate((span) => getComputedStyle(span).color)).toBe('rgb(255, 200, 9)');
  expect(await painted.evaluate((span) => getComputedStyle(span).fontFamily)).toContain('monospace');
  await enter('seq 100000; echo "flood" over');
  await shown().toMatch(/100000\s+flood over/);

  await page.setViewportSize({ width: 390, height: 800 });
  await enter('until [ $(stty size | cut -d" " -f2) -lt 50 ]; do sleep 0.1; done; echo "nar"row');
  await shown().toContain('narrow');
  await fitsOnPhone();
  await page.keyboard.press('Shift+Tab');
  expect(await page.locator('.screen:focus-within').count()).toBe(0);
  await page.keyboard.press('Tab');
  await enter('exit 7');
  await shown().toContain('The shell exited with code 7.');
  await page.keyboard.press('Enter');
  await shown().toContain('Connected.');
  expect(addresses).toEqual(Array(2).fill(expect.stringMatching(/\/terminal\?columns=\d+&rows=\d+$/)));
});

test('leaving the page ends its shell, even one that ignores Ctrl+C and Ctrl+D', async () => {
  await enter('echo $$ > /pid; trap "" INT; echo "dea"f; while :; do sleep 0.1; done');
  await shown().toContain('deaf');
  await page.reload();
  await enter('while [ -e /proc/$(cat /pid) ]; do sleep 0.1; done; echo "it is" gone');
  await shown().toContain('it is gone');
});

test("a port opens in a tab that has no hold on the dashboard's", async () => {
  await enter('mkdir /www; echo "<p>served</p>" > /www/index.html; httpd -p 127.0.0.1:6006 -h /www; echo "it" listens');
  await shown().toContain('it listens');
  await page.getByLabel('Port').fill('6006');
  const [tab] = await Promise.all([page.context().waitForEvent('page'), page.keyboard.press('Enter')]);
  await tab.getByText('served').waitFor();
  expect(await tab.evaluate("[window.opener, localStorage.getItem('berth-token')]")).toEqual([null, null]);
  await tab.close();
});

test('a stopped workspace holds its GPU on the timeline, which keeps the names of others private', async () => {
  await press('Stop');
  await shown().toContain('still holds 1 GPU');
  const asking = (name, gpu) =>
    gated('true', { name, runtime_constraints: { gpu }, scheduling_parameters: { max_run_time: 3600 } });
  await ready(berth, await speech.client.submit(asking('tune', { profile: '3g.40gb' })));
  const waiting = await speech.client.submit(asking('decode', { devices: ['0'] }));
  await berth.until(waiting.uuid, 'queued');

  await visit(vision.token, 'cluster');
  await shown().toContain('reserved for a job of speech');
  await page.getByRole('toolbar').focus();
  for (const [key, words] of [
    ['ArrowRight', /^dev \(vision\)/],
    ['ArrowDown', /^a job of speech has run on GPU 1:0 of gpu1 since .* expected to end/],
    ['ArrowUp', /^dev \(vision\) stopped at .* holds GPU 0 of gpu1 until/],
    ['ArrowRight', /^a job of speech waits, and is expected to start on GPU 0/],
  ]) {
    await page.keyboard.press(key);
    await shown('.chosen').toMatch(words);
  }
  expect(await page.content()).not.toMatch(/tune|decode/);
  await fitsOnPhone();
  await speech.client.kill(waiting.uuid);
});

test('it resumes with other resources and its files, and is removed only after a confirmation', async () => {
  await visit(vision.token, 'workspaces');
  await press('Change resources');
  await page.getByLabel('Cores').fill('3');
  await press('Resume with these');
  await page.getByRole('link', { name: 'Terminal' }).press('Enter');
  await enter('echo "it was $(cat /note)"');
  await shown().toContain('it was kept');
  const { container } = await vision.client.show((await vision.client.workspaces.show('dev')).request_uuid);
  expect(container.runtime_constraints).toMatchObject({ vcpus: 3, ram: 256 * 2 ** 20, gpu: { devices: ['0'] } });

  page.once('dialog', (dialog) => dialog.dismiss());
  await press('Remove');
  expect(await vision.client.workspaces.list()).toHaveLength(1);
  page.once('dialog', (dialog) => dialog.accept());
  await press('Remove');
  await shown().toContain('You have no workspace');
});

test("a job's terminal opens only on request, since the job is then never reused", async () => {
  const request = gated();
  const job = await ready(berth, await speech.client.submit(request));
  await visit(speech.token, `workspaces/${job.uuid}`);
  await shown().toContain('never be reused');
  await press('Open a terminal');
  await enter('touch /tmp/go');
  await berth.until(job.uuid, 'succeeded');
  await shown().toMatch(/The shell exited|The terminal has ended/);
  const again = await ready(berth, await speech.client.submit(request));
  expect(again.container_uuid).not.toBe(job.container_uuid);
});

test("an admin sees users' limits and the policy's warnings, and drains a runner and takes it back", async () => {
  await visit(vision.token, 'admin');
  await shown().toContain('These pages are for admins');
  await visit(berth.token, 'admin');
  await shown().toMatch(/there is no user "visoin".*vision.*0 of 3/s);
  await fitsOnPhone();
  await page.getByRole('link', { name: 'vision' }).press('Enter');
  await shown().toMatch(/Logs\s+\d.*max_gpus\s+3\s+0\s+user vision/s);
  await page.getByRole('link', { name: 'Policy' }).press('Enter');
  await shown().toMatch(/Defaults\s+gpu_hold_after_stop\s+2h/);
  berth.write({ 'policy.yaml': 'defaults: {max_gpu: 1}' });
  await shown().toMatch(/was refused.*max_gpu.*gpu_hold_after_stop\s+2h/s);

  await page.getByRole('link', { name: 'Runners' }).press('Enter');
  await press('Drain gpu1');
  await shown().toMatch(/gpu1\s+draining/);
  await press('Take back gpu1');
  await shown().toMatch(/gpu1\s+ready/);
});

test("the dashboard's script is sent compressed, and only once", async () => {
  const get = (headers = {}) => fetch(`${berth.addresses.url}/dashboard/app.js`, { headers });
  const first = await get();
  expect([first.headers.get('content-encoding'), await first.text()]).toEqual([
    'gzip',
    await (await get({ 'accept-encoding': 'identity' })).text(),
  ]);
  expect((await get({ 'if-none-match': first.headers.get('etag') })).status).toBe(304);
});
