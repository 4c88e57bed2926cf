import { readFileSync } from 'node:fs';
import { csvParse } from 'd3-dsv';
import { afterAll, expect, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { IMAGE, release, unique, useCluster } from '../support/e2e.js';
import { StandInGpus } from '../support/gpus.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';

const gpus = new StandInGpus([{ id: 'a', model: 'NVIDIA H100', mib: 81_920, use: '87 %', usedMib: 30_720 }]);
const TRAINING = ['--project', './project', '--out', '/out', '--metrics', '/out/metrics.jsonl'];
const COMMAND = [PYTHON_IMAGE, 'python', 'train.py'];
let berth, browser, page;
const faults = [];

useCluster(async (cluster) => {
  berth = await cluster.addHost('control', gpus.hostOptions);
  berth.write({ 'project/train.py': readFileSync('test/fixtures/train.py') });
  [browser] = await Promise.all([launchBrowser(), importPythonImage(berth.env), berth.up()]);
  page = await browser.newPage({ viewport: { width: 1100, height: 800 } });
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
  await page.addInitScript((token) => localStorage.setItem('berth-token', token), berth.token);
});
afterAll(() => Promise.all([browser?.close(), gpus.dispose()]));

const shown = () => expect.poll(() => page.innerText('main'));
const visit = (route) => page.goto(`${berth.addresses.url}/#/${route}`);
const plot = (name) => page.getByRole('application', { name: new RegExp(`^${name}[.:]`) });
const column = (at) => expect.poll(() => page.locator(`.batch-table td:nth-child(${at})`).allInnerTexts());

test("a job's curves and GPU memory show while it runs, and give their values to the pointer and the keyboard", async () => {
  const variables = ['-e', 'LR=0.01', '-e', 'SEED=1', '-e', 'WAIT=1'];
  const uuid = await berth.ok(['run', '-d', '--gpus', '1', ...variables, ...TRAINING, ...COMMAND]);
  await visit(`job/${uuid}`);
  const lastOf = (name) =>
    expect.poll(async () => {
      await plot(name).press('End');
      return plot(name).innerText();
    });
  await lastOf('val.error').toContain('at epoch 5');
  await lastOf('loss').toContain('at step 100');
  await plot('loss').press('ArrowLeft');
  await expect.poll(() => plot('loss').innerText()).toContain('at step 99');
  await shown().toMatch(/GPU memory\s+peak 30 GiB of 80 GiB/);
  await plot('GPU memory').hover();
  await expect.poll(() => plot('GPU memory').innerText()).toMatch(/^30 GiB at/);

  await release(berth, await berth.client.show(uuid));
  await berth.until(uuid, 'succeeded');
  await lastOf('val.error').toContain('at epoch 10');
  await lastOf('loss').toContain('at step 200');
  expect(await berth.ok(['show', uuid])).toMatch(/Peak GPU memory\s+30 GiB of 80 GiB/);
});

test('a sweep is a table that sorts, with its curves on one plot, and the same table as CSV', async () => {
  const values = ['--values', 'LR=0.001,1e-1,900', '--values', 'SEED=1', '--values', 'NOTE==A1'];
  await berth.ok(['sweep', '--name', 'rates', ...values, ...TRAINING, ...COMMAND]);
  const csv = await berth.ok(['ps', 'rates', '--csv'], { stripFinalNewline: false });
  const rows = csvParse(csv);
  expect(rows.columns.join()).toBe('uuid,name,status,LR,SEED,NOTE,epoch,step,val.error,lr,loss,bias');
  expect(rows[1]).toMatchObject({ status: 'succeeded', LR: '1e-1', NOTE: "'=A1", step: '200', lr: '0.1' });
  expect(Number(rows[1].bias)).toBeCloseTo(-1, 0);
  expect(rows[2].loss).toBe('nan');
  expect(rows[0].loss).toBe(String(Number([...(await berth.log(rows[0].uuid)).matchAll(/loss=(\S+)/g)].at(-1)[1])));

  await visit(`job/${rows[0].uuid}`);
  const link = page.getByRole('link', { name: 'Compare all 3 jobs' });
  await link.waitFor();
  expect(await page.locator('.graph').count()).toBe(0);
  await link.press('Enter');
  await column(2).toEqual(['0.001', '1e-1', '900']);
  await page.getByRole('button', { name: 'loss' }).press('Enter');
  await column(2).toEqual(['1e-1', '0.001', '900']);
  await page.getByRole('button', { name: 'loss' }).press('Enter');
  await column(2).toEqual(['0.001', '1e-1', '900']);
  await page.getByLabel('Metric').selectOption('val.error');
  await page.getByLabel('Filter the jobs').fill('lr=1e-1');
  await column(2).toEqual(['1e-1']);
  await page.reload();
  await shown().toContain('1 job of the rows below');
  await plot('val.error').hover();
  await expect.poll(() => plot('val.error').innerText()).toMatch(/LR=1e-1 SEED=1.*at epoch \d/s);
  const [download] = await Promise.all([page.waitForEvent('download'), page.getByText('Download CSV').click()]);
  expect(readFileSync(await download.path(), 'utf8')).toBe(csv);

  await page.setViewportSize({ width: 390, height: 800 });
  await expect.poll(() => page.evaluate('document.documentElement.scrollWidth')).toBe(390);
});

test('a pipeline keeps its graph, and a file that cannot be read is refused by its flag', async () => {
  const steps = [unique('true', { name: 'first' }), unique('true', { name: 'second', after: ['first'] })];
  await visit(`batch/${(await berth.client.batches.submit(steps)).uuid}`);
  await expect.poll(() => page.locator('.graph path').count()).toBe(1);
  await column(1).toEqual(['first', 'second']);
  const refused = await berth.cli(['run', '--metrics', '/tmp/m', IMAGE, 'true']);
  expect(refused.stderr).toMatch(/--metrics: .* has to lie in a writable mount/);
  expect(faults).toEqual([]);
});
