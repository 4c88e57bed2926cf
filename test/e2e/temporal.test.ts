import { Client, Connection } from '@temporalio/client';
import { expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { expectNothingLeft, gated, ownBerth, ready, release, script, startsOf, useBerth } from '../support/e2e.js';

const berth = useBerth();

async function temporalClient() {
  const connection = await Connection.connect({ address: berth.addresses.temporal });
  onTestFinished(() => connection.close());
  return new Client({ connection });
}

const activitiesOf = async (id) =>
  (await berth.history(id)).flatMap((event) => event.activityTaskScheduledEventAttributes?.activityType.name ?? []);

test('a job skips the steps that it does not need', async () => {
  const plain = await berth.client.run(script('true'));
  const full = await berth.client.run(script('true', { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' }));
  await expectNothingLeft(berth, plain);
  expect(await activitiesOf(plain.container_uuid)).toEqual(['runContainer']);
  await expect
    .poll(() => activitiesOf(full.container_uuid))
    .toEqual(['stageMounts', 'runContainer', 'captureOutput', 'cleanUp']);
});

test('a workflow shows its call stack when Berth is being debugged', async () => {
  const debugged = await ownBerth({ settings: { log_level: 'debug' } }).up('--no-runner');
  const { uuid } = await debugged.client.submit(script('true'));
  const stack = () => debugged.temporal('workflow', 'stack', '-w', uuid).catch((error) => error.message);
  await expect.poll(stack).toContain('inbox.js');
});

test('workflows are found by their attributes and answer the status query, and histories hold no payload of the job', async () => {
  const temporal = await temporalClient();
  const fields = {
    environment: { KEY: 'in-the-environment' },
    mounts: { '/t': { kind: 'text', content: 'in-a-mount' } },
  };
  const job = await ready(berth, await berth.client.submit(gated('true', fields)));
  const search = async (query) => {
    const ids = [];
    for await (const { workflowId } of temporal.workflow.list({ query })) ids.push(workflowId);
    return ids.sort();
  };
  const ours = `BerthContainer = '${job.container_uuid}' AND BerthOwner = 'admin' AND BerthRunner = 'local'`;
  await expect.poll(() => search(`${ours} AND BerthStatus = 'running'`)).toEqual([job.container_uuid, job.uuid]);
  expect(await temporal.workflow.getHandle(job.uuid).query('status')).toMatchObject({
    state: 'Committed',
    container_state: 'Running',
  });
  expect(await temporal.workflow.getHandle(job.container_uuid).query('status')).toMatchObject({
    state: 'Running',
    runner: 'local',
  });

  await release(berth, job);
  expect(await temporal.workflow.getHandle(job.uuid).result()).toMatchObject({ outcome: 'succeeded', exit_code: 0 });
  await expect.poll(() => search(`${ours} AND BerthState = 'Final'`)).toEqual([job.uuid]);
  const payloads = JSON.stringify([await berth.history(job.uuid), await berth.history(job.container_uuid)]).matchAll(
    /"data":"(.*?)"/g,
  );
  expect([...payloads].map(([, data]) => Buffer.from(data, 'base64')).join()).not.toMatch(
    /in-the-environment|in-a-mount/,
  );
});

test('a running job adds nothing to its history, and one that is steered without end continues as new', async () => {
  const temporal = await temporalClient();
  const job = await ready(berth, await berth.client.submit(gated('exit 3')));
  const container = temporal.workflow.getHandle(job.container_uuid);
  const heartbeat = async () =>
    Number((await container.describe()).raw.pendingActivities[0].lastHeartbeatTime?.seconds ?? 0);
  await expect.poll(() => container.query('status')).toMatchObject({ state: 'Running' });
  const { historyLength } = await container.describe();
  await expect.poll(heartbeat).toBeGreaterThan(await heartbeat());
  expect((await container.describe()).historyLength).toBe(historyLength);

  // Large signals reach the size at which the server suggests a new run, with the server's own limits.
  const ballast = 'x'.repeat(400_000);
  for (const handle of [temporal.workflow.getHandle(job.uuid), container]) {
    const { runId } = await handle.describe();
    const runAfterSignal = () => handle.signal('changed', ballast).then(async () => (await handle.describe()).runId);
    await expect.poll(runAfterSignal, { interval: 200 }).not.toBe(runId);
  }
  await temporal.workflow.getHandle(job.uuid).signal('pause');
  await berth.until(job.uuid, 'paused');
  await berth.client.resume(job.uuid);
  await berth.until(job.uuid, 'running');
  await release(berth, job);
  expect(await berth.client.wait(job.uuid)).toMatchObject({ attempts: [{ exit_code: 3 }] });
  expect([await startsOf(berth, job), await berth.log(job.uuid)]).toEqual([1, 'ready\n']);
  await expectNothingLeft(berth, job);
});

test('an inline request that is refused fails its workflow with the reason', async () => {
  const temporal = await temporalClient();
  const run = (input) =>
    temporal.workflow
      .execute('containerRequestWorkflow', {
        workflowId: `inline-${JSON.stringify(input).length}`,
        taskQueue: 'berth-control',
        args: [input],
      })
      .catch(({ cause }) => (cause.cause ?? cause).message);
  expect(await run({ request: script('true', { priority: -1 }) })).toBe('request.priority: must be at least 0, got -1');
  expect(await run({ request: script('true'), owner: 'nobody' })).toBe('there is no user "nobody"');
  expect(await run('nonsense')).toContain('expected { request');
});

test("the Web UI tells a job's story, and shows its name as text", async () => {
  const name = process.env.SCREENSHOTS ? 'count words' : '**count** <b>[words](http://x)';
  const fields = { name, mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' };
  const job = await berth.client.run(script('sleep 1; wc -w /etc/passwd > /out/words.txt', fields));
  await expectNothingLeft(berth, job);
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1400, height: 900 } });
  const text = async () =>
    (await Promise.all(page.frames().map((frame) => frame.innerText('body').catch(() => '')))).join('\n');
  const workflows = `${berth.addresses.temporal_ui}/namespaces/default/workflows`;

  await page.goto(`${workflows}?query=${encodeURIComponent(`BerthContainer="${job.container_uuid}"`)}`);
  await expect.poll(text).toMatch(new RegExp(`${job.uuid}.*containerRequestWorkflow`, 's'));
  await page.getByRole('link', { name: job.container_uuid }).first().click();
  await expect.poll(text).toMatch(/Stage the mounts.*Run berth-test\/busybox on local.*Capture the output/s);
  if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/temporal-ui.png` });

  // As a user does: back to the list, and on to the request.
  await page.goBack();
  await page.getByRole('link', { name: job.uuid }).first().click();
  await expect.poll(text).toContain('User Metadata');
  await page.getByRole('tab', { name: /User Metadata/ }).click();
  await expect.poll(text).toContain(`${name}: berth-test/busybox sh -c sleep 1`);
});
