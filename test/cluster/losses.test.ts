import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { dockerName, gated, on, ready, release, statusOfRunner, unique, useCluster } from '../support/e2e.js';

const LOST_AFTER_MS = 12_000;

let control, one, two;
const cluster = useCluster(async (cluster) => {
  const settings = { lost_runner_time: `${LOST_AFTER_MS}ms`, retry_backoff: '100ms' };
  [control, one, two] = await Promise.all([
    cluster.addHost('control', { settings }),
    cluster.addHost('one'),
    cluster.addHost('two'),
  ]);
  await control.up('--no-runner');
  await Promise.all([one, two].map((host) => cluster.join(host)));
});

const start = async (fields = on('one')) => ready(control, await control.client.submit(gated('echo done', fields)));
const status = (name) => () => statusOfRunner(control, name);

async function expectUndisturbed(job) {
  expect(await control.client.wait(job.uuid)).toMatchObject({
    outcome: 'succeeded',
    attempts: [{ container_uuid: job.container_uuid }],
  });
  expect(await control.log(job.uuid)).toBe('ready\ndone\n');
  await expect.poll(status('one')).toBe('ready');
}

test("a runner's restart disturbs no job", async () => {
  const job = await start();
  await one.ok(['down']);
  await release(one, job);
  await one.ok(['runner', 'start', '--detach']);
  await expectUndisturbed(job);
});

test('nor does a short cut', async () => {
  const job = await start();
  await cluster.setCut(one, true);
  await release(one, job);
  await one.docker('wait', dockerName(job));
  await cluster.setCut(one, false);
  await expectUndisturbed(job);
});

test('after a long cut the job is retried elsewhere, and the runner stops its copy before it takes new work', async () => {
  await control.ok(['runner', 'drain', 'two']);
  const [stale, finished] = [await start({}), await start({})];
  await control.ok(['runner', 'drain', '--undo', 'two']);
  await cluster.setCut(one, true);
  onTestFinished(() => cluster.setCut(one, false));
  await release(one, finished);
  await expect.poll(status('one')).toBe('away');
  await expect.poll(status('one')).toBe('lost');
  // Pings given to the runner's open long polls never arrive. They count as silence, so six more are not needed.
  const { uuid } = (await control.client.admin.listRunners()).find(({ name }) => name === 'one');
  const timeouts = (await control.history(uuid)).flatMap(
    (event) => event.activityTaskTimedOutEventAttributes?.failure.timeoutFailureInfo.timeoutType ?? [],
  );
  expect(timeouts.filter((type) => type === 'TIMEOUT_TYPE_HEARTBEAT').length).toBeGreaterThan(1);
  expect(timeouts.filter((type) => type === 'TIMEOUT_TYPE_SCHEDULE_TO_START').length).toBeLessThan(6);
  const next = await control.client.submit(gated('true', on('one')));

  await expect.poll(async () => (await control.client.show(stale.uuid)).attempts).toHaveLength(2);
  await release(two, await ready(control, stale));
  expect(await control.client.wait(stale.uuid)).toMatchObject({
    attempts: [
      { runner: 'one', failure: { kind: 'runner' } },
      { runner: 'two', exit_code: 0 },
    ],
  });

  await cluster.setCut(one, false);
  const started = await ready(control, next);
  expect(await one.docker('ps', '--all', '--format', '{{.Names}}')).toBe(dockerName(started));
  const late = (await control.api('GET', `/arvados/v1/containers/${finished.container_uuid}`)).body;
  expect(late).toMatchObject({ state: 'Cancelled', exit_code: null });
  for (const { uuid } of [next, finished]) await control.client.kill(uuid);
});

test('an outage of the control host, however long, does not count against a runner', async () => {
  const job = await start();
  await control.ok(['down']);
  // The one test of time itself: the heartbeat's timeout and the lost-runner time both have to pass.
  await sleep(LOST_AFTER_MS + 11_000);
  await control.up('--no-runner');
  await release(one, job);
  await expectUndisturbed(job);
});

test('a runner whose disk is full is set aside with the reason, and its jobs go elsewhere', async () => {
  await one.ok(['down']);
  await one.ok(['runner', 'start', '--detach'], { env: { BERTH_RUNNER_MIN_FREE: '1000t' } });
  expect(await control.ok(['runner', 'ls'])).toMatch(/one +set aside .* its scratch disk is full/);
  expect(await control.client.run(unique('true'))).toMatchObject({
    outcome: 'succeeded',
    attempts: [{ runner: 'two' }],
  });
});
