import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { dockerName, filesOf, gated, OUT, ownBerth, ready, release, script, useBerth } from '../support/e2e.js';
import { newDatabase } from '../support/postgres.js';
import { fileOf } from '../support/storage.js';

const berth = useBerth();

test('a damaged result is named by check and backup, and is repaired by running its job again', async () => {
  const request = script('printf precious > /out/f', OUT);
  const first = await berth.client.run(request);
  expect((await berth.cli(['check'])).stderr).toContain('nothing is damaged');
  writeFileSync(fileOf(berth.home, 'precious'), 'PRECIOUS');
  const named = expect.stringContaining(first.output_uuid);
  expect(await berth.cli(['backup', 'damaged'])).toMatchObject({ failed: true, stderr: named });
  expect((await berth.cli(['get', first.uuid, 'out'])).stderr).toContain('run its job again');
  expect(await berth.cli(['check'])).toMatchObject({ exitCode: 1, stdout: named });

  const second = await berth.client.run(request);
  expect(second.container_uuid).not.toBe(first.container_uuid);
  expect([await filesOf(berth, first.uuid), (await berth.cli(['check'])).exitCode]).toEqual([{ f: 'precious' }, 0]);
});

test('a user who reaches max_storage is told so and makes room, and an admin purges the user', async () => {
  const { token, client } = await berth.addUser('hoarder');
  const as = { env: { BERTH_URL: berth.addresses.url, BERTH_TOKEN: token } };
  berth.write({ 'home/policy.yaml': 'users: { hoarder: { max_storage: 1m, output_lifetime: 30d } }' });
  await expect.poll(() => berth.ok(['limits'], as)).toMatch(/max_storage +1 MiB +0 +user hoarder/);
  berth.write({ large: Buffer.alloc(20 * 2 ** 20) });
  expect((await berth.cli(['put', 'large'], as)).stderr).toContain('no room for this upload');

  const big = await client.run(script('head -c 2097152 /dev/urandom > /out/f', OUT));
  expect(await berth.ok(['usage', '--storage'], as)).toMatch(/^hoarder +2 MiB +1 MiB +0 B +0 B +2 MiB/m);
  expect(await berth.ok(['ls'], as)).toContain('KEPT UNTIL');
  expect(await berth.ok(['pin', big.uuid], as)).toBe(big.output_uuid);
  expect(await berth.ok(['ls'], as)).not.toContain('KEPT UNTIL');
  expect((await berth.cli(['unpin', big.uuid], as)).stderr).toContain('it goes to the trash at');

  const held = await client.submit(script('echo held'));
  await expect.poll(async () => (await client.show(held.uuid)).waiting_reason).toContain('max_storage');
  await berth.ok(['rm', big.uuid], as);
  await berth.ok(['rm', '--now', big.output_uuid], as);
  expect((await client.wait(held.uuid)).outcome).toBe('succeeded');
  expect((await berth.cli(['image', 'rm', 'none'], as)).stderr).toContain('you have pushed no image');
  expect((await berth.cli(['purge'])).stderr).toContain('say what to purge');
  expect(await berth.ok(['purge', '--user', 'hoarder'])).toBe('removed 3 collections and 3 blocks (2 MiB)');
});

test('jobs that ran during a backup are retried on a new machine, and go on where they survive', async () => {
  const old = ownBerth();
  old.write({ 'site-policy.yaml': 'defaults: { max_containers: 7 }' });
  await old.up('--policy', 'site-policy.yaml');
  const survivor = await ready(old, await old.client.submit(gated()));
  const late = await old.client.preview(gated());
  await old.ok(['backup', 'first']);
  await old.client.setPriority(late.uuid, 1);
  await ready(old, late);

  // Only the databases are lost. The backup does not know that the second job has started.
  await old.ok(['down']);
  for (const name of readdirSync(old.home).filter((name) => /\.db(-|$)/.test(name))) rmSync(old.path('home', name));
  await old.ok(['restore', 'first']);
  await old.up();
  await old.client.setPriority(late.uuid, 1);
  for (const job of [survivor, await ready(old, late)]) {
    await release(old, job);
    expect(await old.client.wait(job.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
  }

  // Now the home is lost. One job's container is gone too, and the other's is still in Docker.
  const jobs = [gated('echo done > /out/f', OUT), gated('true', { checkpoint_path: '/state' })];
  const running = await Promise.all(jobs.map(async (job) => ready(old, await old.client.submit(job))));
  await old.ok(['backup', 'second']);
  await old.ok(['down']);
  await old.docker('rm', '-f', dockerName(running[0]));
  const fresh = ownBerth({ settings: { database_url: await newDatabase(), retry_backoff: 0 } });
  await fresh.ok(['restore', old.path('second')]);
  await fresh.up();
  expect(fresh.read('home/policy.yaml')).toBe(old.read('site-policy.yaml'));
  expect(await fresh.client.sharing.limits()).toMatchObject({ policy_problem: null });
  expect(await fresh.ok(['events', '-n', '1000'])).toContain(survivor.uuid);
  for (const job of running) {
    await expect.poll(async () => (await fresh.client.show(job.uuid)).container_count).toBe(2);
    await release(fresh, await ready(fresh, job));
    expect((await fresh.client.wait(job.uuid)).outcome).toBe('succeeded');
  }
}, 400_000);
