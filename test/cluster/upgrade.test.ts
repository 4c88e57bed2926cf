import { beforeEach, expect, test } from 'vitest';
import { VERSION } from '../../dist/client/version.js';
import { CLI } from '../../scripts/lib/project.js';
import {
  expectNothingLeft,
  filesOf,
  GATE,
  IMAGE,
  OUT,
  on,
  ready,
  release,
  unique,
  useCluster,
} from '../support/e2e.js';

const PAST = process.env.TEST_PAST_RELEASE;

let control, one, two;
useCluster(async (cluster) => {
  if (!PAST) return;
  const settings = { runner_vcpus: 4, stop_grace: '2s' };
  [control, one, two] = await Promise.all(
    ['control', 'one', 'two'].map((name) => cluster.addHost(name, { cli: PAST, settings })),
  );
  await control.up('--no-runner');
  await Promise.all([one, two].map((host) => cluster.join(host)));
});
beforeEach(({ skip }) => void (PAST || skip("needs the repository's history, to build the last release")));

const WRITES = `trap "exit 143" TERM; echo first > /out/a; echo ready; ${GATE}; echo second > /out/b; echo done`;
const WHOLE = { a: 'first\n', b: 'second\n' };

const submit = (fields) => control.client.submit(unique(WRITES, { ...OUT, ...fields }));
const start = async (fields) => ready(control, await submit(fields));
const limited = (runner, max_run_time) => ({ scheduling_parameters: { runner, max_run_time } });
const versions = async () =>
  Object.fromEntries((await control.client.admin.listRunners()).map(({ name, version }) => [name, version]));

async function upgrade(host, meanwhile = async () => {}) {
  host.command[host.command.length - 1] = CLI;
  await host.ok(['down']);
  await meanwhile();
  await (host === control ? host.up('--no-runner') : host.ok(['runner', 'start', '--detach']));
}

async function expectWhole(job) {
  expect(await control.client.wait(job.uuid)).toMatchObject({
    outcome: 'succeeded',
    attempts: [{ container_uuid: job.container_uuid }],
  });
  expect(await control.log(job.uuid)).toBe('ready\ndone\n');
  expect(await filesOf(control, job.uuid)).toEqual(WHOLE);
}

async function expectStopped(host, request, kind) {
  const job = await control.client.wait(request.uuid);
  expect(job).toMatchObject({ failure: { kind }, attempts: [{ runner: host.name }] });
  await expectNothingLeft(host, job);
  expect(await control.log(job.uuid)).toBe('ready\n');
}

async function expectPartial({ uuid }) {
  expect((await control.client.settled(uuid)).output_partial).toBe(true);
  expect(await filesOf(control, uuid)).toEqual({ a: 'first\n' });
}

test('an upgrade from the last release, of the control host and then each runner, loses nothing', async () => {
  control.write({ 'data/words': 'a b c\n' });
  const count = ['--in', 'data:/in', '--out', 'counted:/out', IMAGE, 'sh', '-c', 'wc -w < /in/words > /out/n'];
  await control.ok(['run', '--name', 'before', ...count]);
  const [duringControl, cancelled, acrossAll, duringRunner, cancelledLast] = await Promise.all(
    ['one', 'one', 'one', 'two', 'two'].map((runner) => start(on(runner))),
  );
  const queued = await Promise.all(
    ['one', 'two'].map((runner) =>
      control.client.submit(
        unique('echo waited > /out/a', { ...OUT, ...on(runner), runtime_constraints: { vcpus: 4 } }),
      ),
    ),
  );
  for (const { uuid } of queued) await control.until(uuid, 'queued');
  const urgent = { priority: 900 };
  const timedBefore = await start({ ...limited('two', 15), ...urgent });

  await upgrade(control, () => release(one, duringControl));
  expect(await versions()).toEqual({ one: '0.1.0', two: '0.1.0' });
  await expectWhole(duringControl);

  // The new control process with old runners.
  await control.client.cancel(cancelled.uuid);
  const timedAfter = await submit({ ...limited('one', 3), ...urgent });
  await expectStopped(one, cancelled, 'cancelled');
  await expectStopped(one, timedAfter, 'time_limit');
  for (const request of [cancelled, timedAfter]) await expectPartial(request);
  // On a slow machine this limit is reached under 0.1.0, which keeps no partial output.
  await expectStopped(two, timedBefore, 'time_limit');
  const onOldRunner = await start({ ...on('one'), ...urgent });
  await release(one, onOldRunner);
  await expectWhole(onOldRunner);
  await control.ok(['run', '--name', 'after', ...count]);
  const [before, after] = await Promise.all(['before', 'after'].map((name) => control.client.show(name)));
  expect(after.container_uuid).toBe(before.container_uuid);
  expect(await filesOf(control, after.uuid)).toEqual({ n: '3\n' });

  await upgrade(one);
  expect(await versions()).toEqual({ one: VERSION, two: '0.1.0' });
  await upgrade(two, () => release(two, duringRunner));
  expect(await versions()).toEqual({ one: VERSION, two: VERSION });
  await expectWhole(duringRunner);

  // Containers that the old runners started.
  await release(one, acrossAll);
  await expectWhole(acrossAll);
  await control.client.cancel(cancelledLast.uuid);
  await expectStopped(two, cancelledLast, 'cancelled');
  await expectPartial(cancelledLast);

  for (const { uuid } of queued) {
    expect(await control.client.wait(uuid)).toMatchObject({ outcome: 'succeeded', attempts: [{}] });
    expect(await filesOf(control, uuid)).toEqual({ a: 'waited\n' });
  }
  for (const host of [one, two]) await expect.poll(() => host.scratchFolders()).toEqual([]);
  expect(control.read('home/berth.log')).not.toMatch(/nondetermin/i);
}, 300_000);
