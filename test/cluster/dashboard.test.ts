import { readFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { filesOf, GATE, gated, IMAGE, OUT, ready, release, script, unique, useCluster } from '../support/e2e.js';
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
  browser = await launchBrowser();
  page = await browser.newPage({ viewport: { width: 1100, height: 430 } });
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
});
afterAll(() => Promise.all([browser?.close(), gpus.dispose()]));

const shown = (on = page) => expect.poll(() => on.innerText('body'));
const visit = (route, on = page) => on.goto(`${control.addresses.url}/#/${route}`);
const picture = (name, on = page) =>
  process.env.SCREENSHOTS && on.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });
const titles = () => expect.poll(() => page.locator('td.title').allInnerTexts());
const field = (label) => page.getByLabel(label, { exact: true });
const requestsNamed = async (name) => (await control.client.listRequests({ filters: [['name', '=', name]] })).items;

async function pageOf({ token }) {
  const opened = await browser.newPage({ viewport: page.viewportSize() });
  await visit('', opened);
  await opened.getByLabel('Token').fill(token);
  await opened.keyboard.press('Enter');
  await shown(opened).toContain('Log out');
  return opened;
}

/** Submits the form, and waits for the end of the job whose page opens. */
async function submitted() {
  await page.getByRole('button', { name: 'Submit' }).dblclick();
  await page.waitForURL(/#\/job\//);
  return control.until(page.url().split('/').at(-1), 'succeeded');
}

test('the link of berth up logs the admin in, once, and empty pages say what to do', async () => {
  await page.goto(link);
  await shown().toMatch(/admin.*gpu1\s+ready/s);
  expect(page.url()).not.toContain('login');
  await visit('queue');
  await shown().toContain('Nothing is waiting or running');
  await visit('jobs');
  await shown().toContain('There are no jobs yet');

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
    vision.client.submit({
      ...asking('train', 12, '24g', { devices: ['1'] }),
      scheduling_parameters: { max_run_time: '2h' },
    }),
    speech.client.submit(asking('tune', 6, '8g', { profile: '3g.40gb' })),
    vision.client.submit(asking('evaluate', 2, '4g', { profile: '1g.10gb' })),
    speech.client.submit(asking('prepare', 6, '12g')),
  ]);
  for (const job of running) await ready(control, job);
  const waiting = await speech.client.submit(asking('decode', 4, '8g', { devices: ['1'] }));
  await visit('cluster');
  await shown().toMatch(/20 of 32.*speech\s+3g.40gb\s+free\s+2g.20gb\s+vision\s+1g.10gb/s);
  await picture('dashboard');

  const user = await pageOf(speech);
  await visit('queue', user);
  await shown(user).toMatch(/another user's job\s+running\s+vision\s+1\s+12.*decode\s+1\s+queued\s+speech\s+1\s+4/s);
  expect(await user.innerText('body')).not.toMatch(/train|evaluate|Admin/);
  await picture('queue', user);
  await user.close();

  await visit('jobs');
  await shown().toMatch(/decode\s+queued\s+speech\s+1\s.*ago\s+in (2h|1h 5\dm).*waiting for 1 GPU \(1\) to come free/s);
  await shown().toMatch(/train\s+running\s+vision\s+1\s+\w+ ago\s+\d+m?s?\b.*on gpu1/);
  await picture('jobs');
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
  await expect.poll(() => page.getByRole('log', { name: 'stdout' }).innerText()).toContain('later');
  await page.getByRole('button', { name: 'd/' }).click();
  await page.getByRole('button', { name: 'View' }).click();
  await expect.poll(() => page.locator('.preview pre').innerText()).toBe(`${markup}\n`);
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('button', { name: 'Download <b>.html' }).click(),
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

test('the filters and pages of the list live in the address, and a batch is one row', async () => {
  const seeds = [0, 1, 0].map((code, seed) => unique(`exit ${code}`, { name: `seeds[${seed}]` }));
  const drafts = Array.from({ length: 51 }, (_, at) => script('true', { name: `draft ${at}`, state: 'Uncommitted' }));
  const many = await control.client.batches.submit(drafts, { name: 'drafts' });
  const sweep = await control.client.batches.submit(seeds, { name: 'seeds' });
  await visit('jobs');
  await shown().toMatch(/seeds\s+failed.*3 of 3 ended, 1 failed.*drafts\s+draft.*0 of 51 ended/s);
  expect(await page.getByRole('link', { name: 'seeds' }).getAttribute('href')).toBe(`#/batch/${sweep.uuid}`);
  await picture('batches');

  await field('Search').pressSequentially('DECO');
  await titles().toEqual(['decode']);
  await field('Status').selectOption('succeeded');
  await shown().toContain('No job matches');
  expect(page.url()).toMatch(/#\/jobs\?q=DECO&status=succeeded$/);
  await page.goBack();
  await page.reload();
  await titles().toEqual(['decode']);
  expect([await field('Search').inputValue(), await field('Status').inputValue()]).toEqual(['DECO', '']);
  await page.goBack();
  await titles().toContain('seeds');
  expect(await field('Search').inputValue()).toBe('');
  await page.getByRole('link', { name: '1 failed' }).click();
  await titles().toEqual(['seeds[1]']);

  await visit(`jobs?batch=${many.uuid}`);
  await page.getByRole('link', { name: 'Older' }).press('Enter');
  await titles().toEqual(['draft 0']);
  await page.getByRole('link', { name: 'Newer' }).press('Enter');
  await titles().toHaveLength(50);
  await visit('jobs?since=lately');
  await shown().toContain('since: expected a duration');
});

test('the form keeps what was typed after an error, a reload and a lost answer, and submits once', async () => {
  control.write({ 'words/a.txt': 'stored\n' });
  await control.ok(['put', '--name', 'words', 'words']);
  await control.client.run(unique('echo earlier > /out/b.txt', { ...OUT, name: 'earlier' }));
  await visit('jobs');
  await page.getByRole('link', { name: 'New job' }).click();
  const typed = {
    Image: IMAGE,
    Name: 'from the form',
    Command: 'cat /words/a.txt /b > /out/all; echo "$GREETING" >> /out/all',
    Environment: 'GREETING=hello = "world"',
    Cores: '2',
    Memory: 'lots',
    GPUs: '1',
    'Time limit': '10m',
    'Output folder': '/out',
  };
  for (const [label, value] of Object.entries(typed)) await field(label).fill(value);
  for (const [kind, ...texts] of [
    ['collection', 'words', '', '/words'],
    ['output', 'earlier', 'b.txt', '/b'],
  ]) {
    await page.getByRole('button', { name: 'Add an input' }).press('Enter');
    await page.locator('select:focus').selectOption(kind);
    for (const text of texts) {
      await page.keyboard.press('Tab');
      await page.keyboard.type(text);
    }
  }
  await page.keyboard.press('Enter');
  await shown().toMatch(/Time limit\s+runtime_constraints.ram: expected a size/);
  await expect.poll(() => page.locator('[aria-invalid=true]:focus').inputValue()).toBe('lots');
  await picture('submit');
  await page.reload();
  for (const [label, value] of Object.entries(typed)) expect(await field(label).inputValue()).toBe(value);

  await field('Memory').fill('256m');
  await page.route('**/container_requests', (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await page.keyboard.press('Enter');
  await shown().toContain('Berth does not answer');
  const job = await submitted();
  expect(await requestsNamed('from the form')).toHaveLength(1);
  expect(await filesOf(control, job.uuid)).toEqual({ all: 'stored\nearlier\nhello = "world"\n' });
  expect(job).toMatchObject({
    runtime_constraints: { vcpus: 2, ram: 2 ** 28, gpu: { device_count: 1 }, internet: false },
    scheduling_parameters: { max_run_time: 600 },
  });
});

test('run again says when the result would be reused, and keeps what the form does not show', async () => {
  const hidden = { cwd: '/tmp', priority: 321, output_glob: ['kept'], properties: { paper: 'draft' } };
  const original = await control.client.run(
    script('echo $RATE $PWD $(cat /note) > /out/kept; touch /out/dropped', {
      ...hidden,
      name: 'rate',
      environment: { RATE: '1' },
      mounts: { ...OUT.mounts, '/note': { kind: 'text', content: 'noted' } },
      output_path: '/out',
    }),
  );
  await visit(`submit?from=${original.uuid}`);
  await shown().toContain('the result of an identical job would be reused');
  await picture('again');
  await field('Environment').fill('RATE=2');
  await shown().not.toContain('would be reused');
  const job = await submitted();
  expect(job).toMatchObject(hidden);
  expect(await filesOf(control, job.uuid)).toEqual({ kept: '2 /tmp noted\n' });
});

test('the keyboard can skip the navigation, a new page takes the focus, and the title names it', async () => {
  await visit('usage');
  await page.reload();
  await expect.poll(() => page.title()).toMatch(/^Usage.* · Berth$/);
  const focused = () => expect.poll(() => page.evaluate('document.activeElement.tagName'));
  await page.keyboard.press('Tab');
  expect(await page.locator(':focus').innerText()).toBe('Skip to content');
  await page.keyboard.press('Enter');
  await focused().toBe('MAIN');
  await page.getByRole('link', { name: 'Jobs', exact: true }).press('Enter');
  await expect.poll(() => page.title()).toBe('Jobs · Berth');
  await focused().toBe('MAIN');
  await visit('nowhere');
  await expect.poll(() => page.title()).toBe('No such page · Berth');
});

test('every page fits a phone, in the dark too, and says when Berth is away', async () => {
  await visit('usage');
  await shown().toMatch(/saved by reuse.*speech.*vision/s);
  await picture('usage');
  await page.setViewportSize({ width: 360, height: 700 });
  await page.emulateMedia({ colorScheme: 'dark' });
  const [last] = await requestsNamed('report');
  const [formed] = await requestsNamed('from the form');
  for (const [route, text] of [
    ['usage', 'vision'],
    [`job/${last.uuid}`, 'Attempts'],
    ['cluster', 'H100'],
    [`submit?from=${formed.uuid}`, 'Mounted at'],
    ['queue', 'Nothing is waiting'],
    ['jobs', 'decode'],
  ]) {
    await visit(route);
    await shown().toContain(text);
    expect(await page.evaluate('document.documentElement.scrollWidth'), route).toBe(360);
    await picture(`phone-${/\w+/.exec(route)}`);
  }
  expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe('rgb(20, 23, 28)');
  await control.ok(['down']);
  await shown().toMatch(/Berth does not answer.*decode/s);
  expect(faults).toEqual([]);
});
