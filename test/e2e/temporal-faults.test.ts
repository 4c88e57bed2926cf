import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gated, ownBerth, ready, release, unique } from '../support/e2e.js';

const readiness = (berth) =>
  expect.poll(async () => (await berth.api('GET', '/readyz')).body.errors?.[0] ?? 'ready', { interval: 250 });

/** With these, Temporal reads its timers an hour ahead and stores that point, as it does when its clock is ahead. */
const READ_AHEAD = [
  'history.timerProcessorMaxTimeShift="1h"',
  'history.timerProcessorUpdateAckInterval="200ms"',
  'history.shardUpdateMinInterval="200ms"',
];

/** Berth's Node processes get another time from a file. The machine's clock is never touched. */
function withOwnClock(berth) {
  const flags = READ_AHEAD.map((value) => `--dynamic-config-value '${value}'`).join(' ');
  berth.write({
    ahead: '0',
    'read-ahead': '',
    'clock.cjs': `const { now } = Date;
      Date.now = () => now() + Number(require('node:fs').readFileSync(${JSON.stringify(berth.path('ahead'))}, 'utf8'));`,
  });
  const wrapper = `#!/bin/sh
    [ "$2" = start-dev ] && [ -e ${berth.path('read-ahead')} ] && set -- "$@" ${flags}
    exec ${process.env.BERTH_TEMPORAL_BINARY} "$@"`;
  writeFileSync(berth.path('temporal'), wrapper, { mode: 0o755 });
  berth.env.BERTH_TEMPORAL_BINARY = berth.path('temporal');
  berth.env.NODE_OPTIONS = `--require ${berth.path('clock.cjs')}`;
  return (aheadMs) => {
    berth.write({ next: String(aheadMs) });
    renameSync(berth.path('next'), berth.path('ahead'));
  };
}

async function expectKilledAtItsLimit(berth) {
  const job = unique('trap "" TERM; while :; do sleep 1; done', { scheduling_parameters: { max_run_time: 1 } });
  expect((await berth.client.run(job)).failure.kind).toBe('time_limit');
}

test('time limits and KILL work while the clock steps an hour ahead and back, and the timers recover', async () => {
  const berth = ownBerth({ settings: { stop_grace: 1 } });
  const setClock = withOwnClock(berth);
  await berth.up();
  const long = await ready(
    berth,
    await berth.client.submit(gated('true', { scheduling_parameters: { max_run_time: 900 } })),
  );

  setClock(3600_000);
  await expectKilledAtItsLimit(berth);
  await readiness(berth).toContain("Temporal's timers do not fire");

  rmSync(berth.path('read-ahead'));
  setClock(0);
  await readiness(berth).toBe('ready');
  expect(berth.read('home/berth.log')).toContain("Temporal's timers were ahead of the clock");
  await expectKilledAtItsLimit(berth);
  await release(berth, long);
  expect(await berth.client.wait(long.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
});

test('jobs go on when Temporal comes back empty', async () => {
  const berth = await ownBerth().up();
  const control = berth.pid('control');
  const first = await ready(berth, await berth.client.submit(gated()));
  const second = await berth.client.submit(unique('true', { after: [first.uuid] }));
  await readiness(berth).toBe('ready');

  const temporal = berth.pid('temporal');
  process.kill(temporal, 'SIGSTOP');
  for (const suffix of ['', '-wal', '-shm']) rmSync(join(berth.home, `temporal.db${suffix}`), { force: true });
  process.kill(temporal, 'SIGKILL');
  const meanwhile = await berth.client.submit(unique('true'));
  await expect.poll(() => berth.read('home/berth.log')).toContain('Temporal has lost its workflows');
  await readiness(berth).toBe('ready');

  await release(berth, first);
  for (const { uuid } of [first, second, meanwhile])
    expect(await berth.client.wait(uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  for (const id of ['berth-repair', 'berth-garbage'])
    expect(await berth.temporal('schedule', 'describe', '--schedule-id', id)).toContain(id);
  expect(await berth.temporal('operator', 'search-attribute', 'list')).toContain('BerthOwner');
  expect(berth.pid('control')).toBe(control);
});
