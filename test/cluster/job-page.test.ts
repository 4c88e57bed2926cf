import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, afterEach, expect, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { GATE, gated, OUT, ready, release, script, unique, useCluster, withInternet } from '../support/e2e.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';

let berth, browser, page;
const faults = [];

useCluster(async (cluster) => {
  berth = await cluster.addHost('control');
  const pip = [join(process.env.TEST_LAB_PROGRAMS, 'venv/bin/pip'), 'install', '--quiet', '--no-compile'];
  [browser] = await Promise.all([
    launchBrowser(),
    execa(...withInternet([...pip, '--target', berth.path('packages'), 'tqdm==4.70.2', 'rich==15.0.0'])),
    importPythonImage(berth.env),
    berth.up('--overlay', '10.128.0.0/12/6/14'),
  ]);
  page = await browser.newPage({ viewport: { width: 390, height: 800 } });
  page.setDefaultTimeout(60_000);
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
  await page.goto(berth.addresses.url);
  await page.getByLabel('Token').fill(berth.token);
  await page.keyboard.press('Enter');
  await page.getByText('Log out').waitFor();
});
afterEach(async () => expect([faults, await page.evaluate('document.documentElement.scrollWidth')]).toEqual([[], 390]));
afterAll(() => browser?.close());

const visit = ({ uuid }) => page.goto(`${berth.addresses.url}/#/job/${uuid}`);
const press = (name, role = 'button') => page.getByRole(role, { name }).press('Enter');
const textOf = (role, name) => expect.poll(() => page.getByRole(role, { name, exact: true }).innerText());

async function downloaded(name) {
  const [download] = await Promise.all([page.waitForEvent('download'), press(name)]);
  return readFileSync(await download.path(), 'utf8');
}

test('a training run shows its bars, colours and files while it runs, and its inputs and checkpoint', async () => {
  const data = await berth.client.run(script(`printf 'x\\ty\\n1\\t3\\n' > /out/xy.tsv`, { ...OUT, name: 'prepare' }));
  const request = await berth.client.submit({
    name: 'train',
    container_image: PYTHON_IMAGE,
    command: ['python', '/train.py'],
    environment: { PYTHONPATH: '/packages', LANG: 'C.UTF-8' },
    output_path: '/out',
    checkpoint_path: '/checkpoint',
    scheduling_parameters: { checkpoint_every: 2 },
    mounts: {
      ...OUT.mounts,
      '/train.py': { kind: 'text', content: readFileSync('test/fixtures/train-with-bars.py', 'utf8') },
      '/packages': { kind: 'collection', uuid: (await berth.client.put(berth.path('packages'))).uuid },
      '/data.tsv': { kind: 'collection', uuid: data.output_uuid, path: '/xy.tsv' },
    },
  });
  await berth.client.submit(unique('true', { name: 'evaluate', after: [request.uuid] }));
  const job = await ready(berth, request);
  await visit(job);
  await textOf('log', 'stdout').toMatch(
    /^download ━+ 100% \S+\ntokenise ━+ 100% \S+\n(epoch=\d weight=\S+\n){3}ready\n$/,
  );
  await textOf('log', 'stderr').toMatch(/^epochs: 100%\|█+\| 3\/3 [^\n]*\s*$/);
  const red = page.getByRole('log').getByText('weight', { exact: true }).first();
  expect(await red.evaluate((span) => getComputedStyle(span).color)).toBe('rgb(255, 110, 110)');
  await textOf('region', 'Before it').toMatch(/prepare\s+succeeded\s+wrote its input/);
  await textOf('region', 'After it').toMatch(/evaluate\s+waiting/);
  expect(await page.getByRole('link', { name: 'Terminal' }).getAttribute('href')).toBe(`#/workspaces/${job.uuid}`);
  expect(await page.getByRole('link', { name: 'Run again' }).getAttribute('href')).toBe(`#/submit?from=${job.uuid}`);

  await press('View losses.csv');
  await textOf('region', 'Preview of losses.csv').toMatch(/first 200 rows.*step\tloss, squared\n0\t0.0\n/s);
  expect((await downloaded('Download losses.csv')).split('\n')).toHaveLength(302);
  await press('plots/');
  await press('View loss.png');
  await expect.poll(() => page.getByAltText('plots/loss.png').evaluate((image) => image.naturalWidth)).toBe(300);

  await page.getByRole('button', { name: 'View weight.txt' }).waitFor();

  await release(berth, job);
  await textOf('log', 'stdout').toContain('ready\nfinished');
  await textOf('region', 'After it').toMatch(/evaluate\s+succeeded/);
  await press('View weight.txt');
  await textOf('region', 'Preview of weight.txt').toMatch(/^3\.00$/);
  await page.locator('summary', { hasText: '/data.tsv' }).press('Enter');
  await press('View xy.tsv');
  await textOf('region', 'Preview of xy.tsv').toMatch(/x\ty\n1\t3/);
});

test("a job's HTML and SVG never run, a large file is cut, and reading leaves the job reusable", async () => {
  const code = '<script>localStorage.ran = 1</script>';
  const environment = { HTML: code, SVG: `<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7">${code}</svg>` };
  const files = 'echo "$HTML" > a.html; echo "$SVG" > a.svg; seq 200000 > long; mkdir d; touch d/f';
  const request = gated('true', { ...OUT, name: 'original', cwd: '/out', environment });
  request.command[2] = `${files}; ${request.command[2]}`;
  const job = await ready(berth, await berth.client.submit(request));
  await visit(job);
  await press('View a.html');
  await textOf('region', 'Preview of a.html').toContain(code);
  await press('View a.svg');
  await expect
    .poll(() => page.getByAltText('a.svg').evaluate(({ naturalWidth, src }) => `${naturalWidth} ${src}`))
    .toMatch(/^7 data:/);
  await press('View long');
  await textOf('region', 'Preview of long').toContain('the first 256 KiB of 1.2 MiB');
  expect(await page.evaluate('localStorage.ran')).toBeUndefined();
  // More calls than a user may have open, so each has to end its session.
  for (const path of ['d', 'missing', 'a', '', 'd/f/g']) {
    const { status, body } = await berth.api('GET', `/berth/v1/jobs/${job.uuid}/file?path=${path}`);
    expect([status, body.errors]).toEqual([404, [`there is no file "${path}"`]]);
  }

  await release(berth, job);
  await berth.until(job.uuid, 'succeeded');
  await visit(await berth.client.run({ ...request, name: 'repeat' }));
  await textOf('region', 'Why').toMatch(/It reuses container.*That container ran for original/s);
  await visit(await berth.client.run({ ...request, command: ['true'] }));
  await page.getByText('What differs').press('Enter');
  await textOf('region', 'Why').toMatch(/It was not reused.*differs in command.*now\s+\["true"\]/s);
});

test('a long log is paged, searched as a whole and saved', async () => {
  const job = await berth.client.run(script("seq 300000; printf 'Loss is \\033[31mNaN\\n'; seq 300001 900000"));
  await visit(job);
  await textOf('log', 'stdout').toMatch(/^899002\n.*\n900000\n$/s);
  await press('Earlier');
  await textOf('log', 'stdout').toMatch(/\n899001\n$/);
  await press('Start');
  await textOf('log', 'stdout').toMatch(/^1\n2\n/);
  await page.getByRole('slider').fill('50');
  await textOf('log', 'stdout').toMatch(/^45\d{4}\n/);
  await page.getByLabel('Search the whole log').fill('is nan');
  await page.keyboard.press('Enter');
  await press('Loss is NaN');
  await textOf('log', 'stdout').toContain('300000\nLoss is NaN\n300001');
  expect((await page.locator('[aria-current] mark').allInnerTexts()).join('')).toBe('is NaN');
  expect((await downloaded('Save')) === (await berth.log(job.uuid))).toBe(true);
});

test('each node of a job has its own log', async () => {
  const nodes = ['first', 'second'].map((word) => unique(`echo ${word}`));
  const { uuid, requests } = await berth.client.batches.submit(nodes, { together: true });
  await visit(requests[0]);
  await textOf('log', 'stdout').toBe('first\n');
  await press('Node 1', 'link');
  await textOf('log', 'stdout').toBe('second\n');
  expect(await page.getByRole('link', { name: uuid }).getAttribute('href')).toBe(`#/batch/${uuid}`);
});

test("a running job's port opens in a tab of its own, and a queued job says why it waits and when it will start", async () => {
  const whole = { runtime_constraints: { vcpus: 32 }, scheduling_parameters: { max_run_time: 3600 } };
  const server = `echo served > /tmp/index.html; httpd -p 6006 -h /tmp; echo ready; ${GATE}`;
  const running = await ready(berth, await berth.client.submit(unique(server, whole)));
  await visit(running);
  await page.getByLabel('Port').fill('6006');
  const [app] = await Promise.all([page.context().waitForEvent('page'), page.keyboard.press('Enter')]);
  await app.getByText('served').waitFor();
  expect(await app.evaluate('[opener, localStorage.length]')).toEqual([null, 0]);
  await app.close();

  const queued = await berth.client.submit(unique('true', whole));
  await visit(queued);
  await textOf('region', 'Why').toMatch(/Expected start:.*It is queued.*It is expected to start in/s);
  await release(berth, running);
  await textOf('region', 'Why').toContain('It succeeded.');
});
