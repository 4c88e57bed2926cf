import { expect, test } from 'vitest';
import { filesOf, GATE, OUT, ready, release, unique, useBerth } from '../support/e2e.js';

const berth = useBerth();

test("ls and get read a running job's output folder, and its result is still reused", async () => {
  berth.write({ 'host-file': 'of the host' });
  const writes = `cd /out; mkdir -p d/empty; seq 200000 > d/big; printf 0.5 > loss; : > d/none; ln -s ../loss d/last
    mkfifo pipe; ln -s ${berth.path('host-file')} host; ln -s key alias; echo ready; ${GATE}; rm host`;
  const request = unique(writes, { ...OUT, secret_mounts: { '/out/key': { kind: 'text', content: 'hidden' } } });
  const job = await ready(berth, await berth.client.submit(request));

  const { stdout, stderr } = await berth.cli(['ls', job.uuid]);
  expect(stdout.split(/\s+/).filter(Boolean)).toEqual(['3', 'loss', '1288895', 'd/big', '3', 'd/last', '0', 'd/none']);
  expect(stderr).toMatch(/left out "host".*still running/s);
  await berth.ok(['get', `${job.uuid}/loss`, 'so-far']);
  expect(berth.read('so-far')).toBe('0.5');
  const live = await filesOf(berth, `${job.uuid}/d`);
  for (const name of ['key', 'alias', 'pipe', 'host', '../../host-file'])
    await expect(berth.client.get(`${job.uuid}/${name}`, berth.path('no'))).rejects.toThrow('has no file or folder');
  await expect(berth.client.get(job.uuid, berth.path('no'))).rejects.toThrow(`still running; name "${job.uuid}/PATH"`);
  await expect((await berth.addUser('other')).client.ls(job.uuid)).rejects.toThrow('there is no');

  await release(berth, job);
  await berth.client.wait(job.uuid);
  expect(await filesOf(berth, `${job.uuid}/d`)).toEqual(live);
  expect((await berth.client.run(request)).container_uuid).toBe(job.container_uuid);
});

test('logs has --tail and --timestamps, live, followed and sealed', async () => {
  const job = await ready(
    berth,
    await berth.client.submit(unique(`seq 3; printf 'ready\\nhalf'; ${GATE}; echo ' more'; echo end`)),
  );
  await expect.poll(() => berth.log(job.uuid)).toContain('half');
  const following = berth.cli(['logs', '-ftn', '2', job.uuid]);
  await new Promise((resolve) => following.stdout.once('data', resolve));
  await release(berth, job);
  const { stdout } = await following;
  const times = stdout.match(/^\S+Z /gm);
  expect(stdout).toBe(`${times[0]}ready\n${times[1]}half more\n${times[2]}end`);
  expect(times[2] > times[1]).toBe(true);
  expect(await berth.ok(['logs', '--timestamps', '--tail', '3', job.uuid])).toBe(stdout);
  expect(await berth.ok(['logs', '--tail', 'all', job.uuid])).toBe('1\n2\n3\nready\nhalf more\nend');
  expect((await berth.cli(['logs', '--tail', '-1', job.uuid])).stderr).toContain('Expected a number of lines');
});

test('show has the peak memory, with a spike that is over and without page cache', async () => {
  const work = `head -c 200000000 /dev/zero > /out/cached; x=$(head -c 30000000 /dev/zero | tr '\\0' x); x=; echo ready; ${GATE}; rm /out/cached`;
  const job = await ready(
    berth,
    await berth.client.submit(unique(work, { ...OUT, runtime_constraints: { vcpus: 2, ram: '1g' } })),
  );
  await expect.poll(async () => (await berth.client.resourceUse(job.container))?.peak_ram).toBeGreaterThan(30e6);
  await release(berth, job);
  await berth.client.wait(job.uuid);
  const use = JSON.parse(await berth.ok(['show', '--json', job.uuid])).resource_use;
  expect(use).toMatchObject({ peak_ram_from: 'kernel', ram: 2 ** 30, vcpus: 2, mean_gpu_percent: null });
  expect([use.peak_ram < 190e6, use.mean_vcpus > 0]).toEqual([true, true]);
  expect(await berth.ok(['show', job.uuid])).toMatch(/Peak memory +[\d.]+ MiB of 1 GiB\nCPU use +[\d.]+ of 2 cores/);
});
