import { readFileSync } from 'node:fs';
import { chromium } from 'playwright-core';
import { afterAll, expect, test } from 'vitest';
import { findBrowser } from '../../scripts/lib/project.js';
import { GATE, gated, OUT, ready, release, script, unique, useCluster } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';

const gpus = new StandInGpus([
  { id: 'a', model: 'NVIDIA H100', mib: 81_559, slices: ['3g.40gb', '2g.20gb', '1g.10gb', '1g.10gb'] },
  { id: 'b', model: 'NVIDIA H100', mib: 81_559, use: '87 %' },
]);
let control, node, browser, page, link;
const faults = [];

useCluster(async (cluster) => {
  [control, node] = await Promise.all([
    cluster.addHost('control', { settings: { runner_name: 'head', runner_vcpus: 16 } }),
    cluster.addHost('gpu1', gpus.hostOptions),
  ]);
  [link] = /http\S+login\S+/.exec(await control.ok(['up', '--detach']));
  await control.ok(['down']);
  await control.up();
  await cluster.join(node);
  browser = await chromium.launch({ executablePath: findBrowser(), args: ['--disable-background-networking'] });
  page = await browser.newPage({ viewport: { width: 1100, height: 430 } });
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
});
afterAll(() => Promise.all([browser?.close(), gpus.dispose()]));

const shown = (on = page) => expect.poll(() => on.innerText('body'));
const visit = (route) => page.goto(`${control.addresses.url}/#/${route}`);
const picture = (name) =>
  process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });

test('the link of berth up logs the admin in, once, and empty pages say what to do', async () => {
  await page.goto(link);
  await shown().toMatch(/admin.*gpu1\s+ready/s);
  expect(page.url()).not.toContain('login');
  await visit('queue');
  await shown().toContain('Nothing is waiting or running');

  const stranger = await browser.newPage();
  await stranger.goto(link);
  await shown(stranger).toContain('this link has been used');
  await stranger.getByLabel('Token').fill('wrong');
  await stranger.keyboard.press('Enter');
  await shown(stranger).toContain('the token is not valid');

  const typed = await control.client.newToken();
  await stranger.getByLabel('Token').fill(typed);
  await stranger.keyboard.press('Enter');
  await shown(stranger).toContain('Log out');
  const session = await stranger.evaluate(() => localStorage.getItem('berth-token'));
  const statusWith = async (token) =>
    (await fetch(`${control.addresses.url}/berth/v1/about`, { headers: { authorization: `Bearer ${token}` } })).status;
  expect(await statusWith(session)).toBe(200);
  await stranger.getByText('Log out').click();
  await shown(stranger).toContain('give your token');
  expect([await statusWith(session), await statusWith(typed)]).toEqual([401, 200]);
  await stranger.close();
});

test('the map shows who holds what, the queue says why a job waits, and the buttons work by keyboard', async () => {
  const [vision, speech] = [await control.addUser('vision'), await control.addUser('speech')];
  const asking = (name, vcpus, ram, gpu) => gated('true', { name, runtime_constraints: { vcpus, ram, gpu } });
  const running = await Promise.all([
    vision.client.submit(asking('train', 12, '24g', { devices: ['1'] })),
    speech.client.submit(asking('tune', 6, '8g', { profile: '3g.40gb' })),
    vision.client.submit(asking('evaluate', 2, '4g', { profile: '1g.10gb' })),
    speech.client.submit(asking('prepare', 6, '12g')),
  ]);
  for (const job of running) await ready(control, job);
  const waiting = await speech.client.submit(asking('decode', 4, '8g', { devices: ['1'] }));
  await visit('cluster');
  await shown().toMatch(/20 of 32.*speech\s+3g.40gb\s+free\s+2g.20gb\s+vision\s+1g.10gb/s);
  await picture('dashboard');

  await visit('queue');
  await shown().toMatch(/decode\s+queued\s+speech\s+500.*waiting for 1 GPU \(1\) to come free/s);
  await picture('queue');
  await page.getByRole('link', { name: 'decode' }).press('Enter');
  await page.getByLabel('Priority').fill('900');
  await page.keyboard.press('Enter');
  await expect.poll(() => control.client.show(waiting.uuid)).toHaveProperty('priority', 900);
  await page.getByRole('button', { name: 'Pause' }).press('Enter');
  await shown().toContain('Resume');
  page.once('dialog', (dialog) => dialog.accept());
  await page.getByRole('button', { name: 'Cancel' }).press('Enter');
  await shown().toContain('it was cancelled');
  expect(await page.getByRole('link', { name: 'Temporal history' }).getAttribute('href')).toBe(
    `${control.addresses.temporal_ui}/namespaces/default/workflows/${waiting.uuid}`,
  );
  for (const { uuid } of running) await control.client.kill(uuid);
});

test("a job's page has its live log, plots, graph and files, and all that it wrote stays text", async () => {
  const markup = '<img src=x onerror=window.ran=1><script>window.ran=1</script>';
  const environment = { X: markup };
  const steps = [
    unique('true', { name: 'fetch' }),
    script(`echo ready "$X"; ${GATE}; echo later; mkdir /out/d; echo "$X" > "/out/d/<b>.html"`, {
      ...OUT,
      environment,
      name: markup,
      after: ['fetch'],
      runtime_constraints: { gpu: { devices: ['1'] } },
    }),
    unique('true', { name: 'report', after: [markup] }),
  ];
  const job = await ready(control, (await control.client.batches.submit(steps)).requests[1]);
  await visit(`job/${job.uuid}`);
  await shown().toContain(`ready ${markup}`);
  await shown().toMatch(/Memory\s+peak .* of 1 GiB.*GPU\s+peak 87%/s);
  expect(await page.locator('.graph path').count()).toBe(2);
  await release(node, job);
  await expect.poll(() => page.getByRole('log').innerText()).toContain('later');
  await page.getByRole('button', { name: 'd/' }).click();
  await page.getByRole('button', { name: 'View' }).click();
  await expect.poll(() => page.locator('pre').last().innerText()).toBe(`${markup}\n`);
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('button', { name: 'Download' }).click(),
  ]);
  expect(readFileSync(await download.path(), 'utf8')).toBe(`${markup}\n`);
  expect([await page.evaluate('window.ran'), await page.locator('main img, main script').count()]).toEqual([
    undefined,
    0,
  ]);
  await picture('job');
});

test("a job's page has each attempt's log and output, and marks a partial one", async () => {
  const retried = unique('echo "run $(hostname)"; touch /out/$(hostname); exit 7', {
    ...OUT,
    retry_exit_codes: [7],
    container_count_max: 2,
  });
  const { uuid } = await control.client.run(retried);
  await visit(`job/${uuid}`);
  await shown().toContain('Attempt 2 of 2');
  await page.getByRole('button', { name: 'Attempt 1' }).press('Enter');
  const [{ path }] = await control.client.ls(uuid, { attempt: 1 });
  await shown().toMatch(new RegExp(`Attempt 1 of 2.*run ${path}.*Output.*${path}`, 's'));
  await picture('attempts');

  const stopped = await ready(control, await control.client.submit(gated('true', OUT)));
  await control.client.cancel(stopped.uuid);
  await visit(`job/${stopped.uuid}`);
  await shown().toContain('This output is partial');
});

test('every page fits a phone, in the dark too, and says when Berth is away', async () => {
  await visit('usage');
  await shown().toMatch(/saved by reuse.*speech.*vision/s);
  await picture('usage');
  await page.setViewportSize({ width: 360, height: 700 });
  await page.emulateMedia({ colorScheme: 'dark' });
  const [last] = (await control.client.listRequests({ filters: [['name', '=', 'report']] })).items;
  for (const [route, text] of [
    ['usage', 'vision'],
    [`job/${last.uuid}`, 'Attempts'],
    ['cluster', 'H100'],
    ['queue', 'decode'],
  ]) {
    await visit(route);
    await shown().toContain(text);
    expect(await page.evaluate('document.documentElement.scrollWidth'), route).toBe(360);
  }
  expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe('rgb(20, 23, 28)');
  await picture('phone');
  await control.ok(['down']);
  await shown().toMatch(/Berth does not answer.*decode/s);
  expect(faults).toEqual([]);
});
