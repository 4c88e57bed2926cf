// A short tour on the machine's own Docker, with the classic store. On Debian 12 that is 20.10.
import { expect, test } from 'vitest';
import { dockerName, expectNothingLeft, gated, IMAGE, OUT, ready, script, unique, useCluster } from '../support/e2e.js';

let berth;
useCluster(async (cluster) => {
  berth = await (await cluster.addHost('control', { docker: { newest: false } })).up();
});

test('a job gets its input, gives its output, logs and exit code, and is reused', async () => {
  berth.write({ 'books/a': 'one two' });
  const text = 'wc -w < /in/a > /out/words; echo out; echo err >&2';
  const run = () => berth.cli(['run', '--in', './books:/in', '--out', './counts:/out', IMAGE, 'sh', '-c', text]);
  expect(await run()).toMatchObject({ exitCode: 0, stdout: 'out', stderr: expect.stringMatching(/^err$/m) });
  expect(berth.read('counts/words')).toBe('2\n');
  expect((await run()).stderr).toContain('reused the result');
  const failed = await berth.client.run(script('exit 7', OUT));
  expect(failed.container).toMatchObject({
    exit_code: 7,
    container_image: await berth.docker('inspect', '--format', '{{.Id}}', IMAGE),
  });
});

test('a job has a network only if it asks, and is killed above its memory', async () => {
  const links = async (fields) => berth.log((await berth.client.run(unique('ls /sys/class/net', fields))).uuid);
  expect(await links()).not.toContain('eth0');
  expect(await links({ runtime_constraints: { internet: true } })).toContain('eth0');
  const greedy = await berth.client.run(unique('exec tail /dev/zero', { runtime_constraints: { ram: '32m' } }));
  expect(greedy.failure.kind).toBe('out_of_memory');
});

test('a running job outlives its runner, and can be entered, paused and cancelled', async () => {
  const job = await ready(berth, await berth.client.submit(gated()));
  process.kill(berth.pid('runner'), 'SIGKILL');
  await berth.ok(['pause', job.uuid]);
  const state = () => berth.docker('inspect', '--format', '{{.State.Status}}', dockerName(job));
  await expect.poll(state, { interval: 250 }).toBe('paused');
  await berth.ok(['resume', job.uuid]);
  await expect.poll(state, { interval: 250 }).toBe('running');
  expect(await berth.ok(['exec', '-i', job.uuid, 'cat'], { input: 'typed' })).toBe('typed');
  await berth.client.cancel(job.uuid);
  expect(await berth.client.wait(job.uuid)).toMatchObject({ outcome: 'cancelled', container_count: 1 });
  await expectNothingLeft(berth, job);
});

test('a workspace keeps its files through a stop', async () => {
  await berth.ok(['workspace', 'start', 'dev', IMAGE]);
  await berth.ok(['exec', 'dev', 'sh', '-c', 'echo kept > /notes']);
  await berth.ok(['workspace', 'stop', 'dev']);
  await berth.ok(['workspace', 'resume', 'dev']);
  expect(await berth.ok(['exec', 'dev', 'cat', '/notes'])).toBe('kept');
});
