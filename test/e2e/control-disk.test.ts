import { existsSync, rmSync } from 'node:fs';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { MIB } from '../../src/model/units.js';
import { fillDisk, freeOn, mountSmallDisk } from '../support/disks.js';
import {
  filesOf,
  gated,
  IMAGE,
  needRoot,
  OUT,
  ownBerth,
  privateDocker,
  ready,
  release,
  unique,
} from '../support/e2e.js';

test('on a full home, uploads and new jobs are refused, jobs end, and data can be deleted', async (context) => {
  needRoot(context, 'to mount a small disk');
  const berth = ownBerth({ settings: { control_reserve: '64m', runner_min_free: '64m' } });
  const unmount = await mountSmallDisk(berth.home, 'size=700m');
  onTestFinished(() => unmount().then(() => {}));
  // A daemon sees only the mounts that exist when it starts.
  Object.assign(berth.env, (await privateDocker()).env);
  onTestFinished(() => berth.cli(['down']).then(() => {}), 120_000);
  await berth.up();
  berth.write({ 'old/f': 'old', 'more/f': 'x'.repeat(10 * MIB) });
  const old = await berth.client.put(berth.path('old'));
  const job = await ready(berth, await berth.client.submit(gated('echo done | tee /out/f', OUT)));
  const refusal = { status: 507, message: expect.stringContaining('its last 64 MiB are kept for records') };

  await fillDisk(berth.home, 70 * MIB);
  await expect(berth.client.put(berth.path('more'))).rejects.toMatchObject(refusal);
  expect(freeOn(berth.home)).toBeGreaterThan(60 * MIB);

  await execa('dd', ['if=/dev/zero', `of=${berth.path('home/rest')}`, 'bs=1M'], { reject: false });
  await expect.poll(() => existsSync(berth.path('home/ballast'))).toBe(false);
  await expect(berth.client.submit(unique('true'))).rejects.toMatchObject(refusal);
  await release(berth, job);
  expect(await berth.client.wait(job.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  expect([await filesOf(berth, job.uuid), await berth.log(job.uuid)]).toEqual([{ f: 'done\n' }, 'ready\ndone\n']);
  await berth.ok(['rm', old.uuid]);

  rmSync(berth.path('home/filler'));
  await expect.poll(() => existsSync(berth.path('home/ballast'))).toBe(true);
  await berth.client.put(berth.path('more'));
  expect((await berth.client.run(unique('true'))).outcome).toBe('succeeded');
});

test('Berth goes on when its log is a blocked pipe or is removed, and when its stderr is closed', async () => {
  const berth = ownBerth({ settings: { log_level: 'debug' } });
  const foreground = berth.cli(['up'], { buffer: false });
  await new Promise((resolve) => foreground.stdout.once('data', resolve));
  foreground.stderr.destroy();
  const run = () => berth.ok(['run', '--no-reuse', IMAGE, 'echo', 'fine']);
  const log = berth.path('home/berth.log');

  await execa('sh', ['-c', 'mkfifo "$0.new"; mv "$0.new" "$0"', log]);
  // The supervisor reports the restart on its stderr, which is closed.
  const runner = berth.pid('runner');
  process.kill(runner, 'SIGKILL');
  await expect.poll(() => berth.pid('runner')).not.toBe(runner);
  expect(await run()).toBe('fine');

  rmSync(log);
  expect(await run()).toBe('fine');
  await expect.poll(() => existsSync(log) && berth.read('home/berth.log')).toContain('could not be written');
  await berth.ok(['down']);
  expect((await foreground).exitCode).toBe(0);
});
