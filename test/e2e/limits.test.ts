import { mkdirSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import {
  expectNothingLeft,
  gated,
  needRoot,
  OUT,
  ownBerth,
  peakMemory,
  ready,
  release,
  script,
  unique,
  useBerth,
} from '../support/e2e.js';

const berth = useBerth({ settings: { rate_limit: 50 } });

const post = async (body) => {
  const reply = await fetch(`${berth.addresses.url}/arvados/v1/container_requests`, {
    method: 'POST',
    headers: { authorization: `Bearer ${berth.token}` },
    body,
  });
  return `${reply.status} ${(await reply.json()).errors}`;
};
const mounts = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`/in/${n}`, { kind: 'text', content: '' }]));

test('past each limit comes a clear refusal, under a cap on memory', async () => {
  expect(await post(`[${'{},'.repeat(20_000_000)}{}]`)).toBe(
    '413 the body holds more than the limit of 2,000,000 values',
  );
  expect(await post('['.repeat(60_000_000))).toContain('413 the body holds more');
  expect(await post(`{"container_image":"x","properties":${'{"a":'.repeat(100_000)}1${'}'.repeat(100_001)}`)).toContain(
    'nested more than 64 deep',
  );
  expect(await post(JSON.stringify(script('true', { mounts: mounts(100_001) })))).toContain(
    '422 mounts: has more than the limit of 100,000',
  );
  expect(peakMemory(berth.pid('control'))).toBeLessThan(800 * 2 ** 20);
  expect(
    Object.keys((await berth.client.submit(script('true', { mounts: mounts(50_000), state: 'Uncommitted' }))).mounts),
  ).toHaveLength(50_000);
});

test('many large bodies at once stay under a cap on memory, and shut out no small call', async () => {
  const own = await ownBerth().up('--no-runner');
  const headers = { authorization: `Bearer ${own.token}`, 'content-length': 60e6 };
  const allButOneByte = Buffer.alloc(60e6 - 1, ' ');
  const refusals = [];
  const calls = Array.from({ length: 20 }, () =>
    request(`${own.addresses.url}/berth/v1/check`, { method: 'POST', headers }).on('error', () => {}),
  );
  for (const call of calls) {
    call.on('response', async (reply) => refusals.push(`${reply.statusCode} ${await text(reply)}`));
    call.write(allButOneByte);
  }
  await expect.poll(() => refusals.length).toBeGreaterThanOrEqual(18);
  for (const refusal of refusals) expect(refusal).toMatch(/^503 .*limit of 128 MiB/);
  expect((await own.client.submit(script('true'))).state).toBe('Committed');
  expect(peakMemory(own.pid('control'))).toBeLessThan(800 * 2 ** 20);

  for (const call of calls) call.destroy();
  const large = script('true', { state: 'Uncommitted', mounts: { '/t': { kind: 'text', content: 'x'.repeat(30e6) } } });
  expect((await own.client.submit(large)).state).toBe('Uncommitted');
});

test('one user who calls too fast is refused, and the others are not', async () => {
  const { token } = await berth.addUser('eager');
  let reply;
  do
    reply = (
      await Promise.all(Array.from({ length: 50 }, () => berth.api('GET', '/berth/v1/about', undefined, token)))
    ).find(({ status }) => status !== 200);
  while (!reply);
  expect(reply).toEqual({ status: 429, body: { errors: [expect.stringContaining('limit of 50 calls a second')] } });
  expect((await berth.api('GET', '/berth/v1/about')).status).toBe(200);
});

test('workflows that an operator terminates are started again, and leak nothing', async () => {
  const start = async () => ready(berth, await berth.client.submit(gated()));
  const [running, ending] = [await start(), await start()];
  const ids = [running, ending].flatMap((job) => [job.container_uuid, job.uuid]);
  const statusOf = async (id) =>
    JSON.parse(await berth.temporal('workflow', 'describe', '-w', id, '-o', 'json')).workflowExecutionInfo.status;
  // Wait until the workflows are up to date, since an undelivered outbox message would also restart them.
  for (const id of ids)
    await expect.poll(() => berth.temporal('workflow', 'query', '-w', id, '--type', 'status')).toContain('"Running"');
  for (const id of ids) await berth.temporal('workflow', 'terminate', '-w', id);
  await release(berth, ending);

  async function afterRepair() {
    await berth.temporal('schedule', 'trigger', '--schedule-id', 'berth-repair');
    return [await statusOf(running.uuid), await statusOf(running.container_uuid), berth.scratchFolders()];
  }
  const open = 'WORKFLOW_EXECUTION_STATUS_RUNNING';
  await expect
    .poll(afterRepair, { interval: 1000 })
    .toEqual([open, open, expect.not.arrayContaining([ending.container_uuid])]);
  await release(berth, running);
  for (const job of [running, ending]) {
    expect(await berth.client.wait(job.uuid)).toMatchObject({ outcome: 'succeeded', container_count: 1 });
    await expectNothingLeft(berth, job);
  }
  expect(await berth.client.admin.listRunners()).toMatchObject([{ containers: 0, booked_ram: 0 }]);
});

test('a full disk on the control host refuses writes, and loses nothing', async (context) => {
  needRoot(context, 'to mount a small disk');
  const small = ownBerth();
  mkdirSync(small.home);
  await execa('mount', ['-t', 'tmpfs', '-o', 'size=64m', 'none', small.home]);
  onTestFinished(() => small.cli(['down']).then(() => execa('umount', ['--lazy', small.home])));
  await small.up('--no-runner');
  small.write({ 'kept/f': 'kept', 'more/f': 'x'.repeat(5_000_000) });
  const kept = await small.client.put(small.path('kept'));
  const acknowledged = [await small.client.submit(unique('true', OUT))];

  await execa('dd', ['if=/dev/zero', `of=${small.home}/filler`, 'bs=1M'], { reject: false });
  await expect(small.client.put(small.path('more'))).rejects.toThrow("the control host's disk is full");
  const submitUntilRefused = async () => {
    for (;;) acknowledged.push(await small.client.submit(unique('true')));
  };
  await expect(submitUntilRefused()).rejects.toThrow("the control host's disk is full");
  expect(await small.client.ls(kept.uuid)).toEqual([{ path: 'f', size: 4 }]);

  rmSync(`${small.home}/filler`);
  acknowledged.push(await small.client.submit(unique('true')));
  for (const { uuid } of acknowledged)
    await expect
      .poll(() => small.temporal('workflow', 'signal', '-w', uuid, '--name', 'cancel'), { interval: 500 })
      .toContain('succeeded');
  expect((await small.client.listRequests()).items_available).toBe(acknowledged.length);
  for (const { uuid } of acknowledged) expect((await small.client.wait(uuid)).outcome).toBe('cancelled');
});
