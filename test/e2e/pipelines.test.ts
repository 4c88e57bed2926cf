import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { filesOf, GATE, gated, IMAGE, OUT, ready, release, script, unique, useBerth } from '../support/e2e.js';

const berth = useBerth();
const step = (name, text, inputs = {}, fields = {}) =>
  script(text, { name, ...OUT, mounts: { ...OUT.mounts, ...inputs }, ...fields });
const outputOf = (request) => ({ kind: 'output', request });

async function runAll(requests) {
  const batch = await berth.client.batches.submit(requests);
  return Object.fromEntries(
    (await Promise.all(batch.requests.map(({ uuid }) => berth.client.wait(uuid)))).map((job) => [job.name, job]),
  );
}

describe('a pipeline', () => {
  test('runs in order from one submit, and after a change only what is downstream runs', async () => {
    const graph = (left) => [
      step('join', 'cat /a/f /b/f > /out/f', { '/a': outputOf('left'), '/b': outputOf('right') }),
      step('left', 'cp /seed /out/f', { '/seed': { kind: 'text', content: left } }),
      step('right', 'printf R > /out/f'),
    ];
    expect(await filesOf(berth, (await runAll(graph('L'))).join.uuid)).toEqual({ f: 'LR' });
    const again = await runAll(graph('l'));
    expect(await filesOf(berth, again.join.uuid)).toEqual({ f: 'lR' });
    expect(Object.values(again).map(({ name, attempts }) => [name, attempts[0].reused])).toEqual([
      ['join', false],
      ['left', false],
      ['right', true],
    ]);
  });

  test('a failed step ends its dependants with the reason, and no others', async () => {
    const jobs = await runAll([
      step('a', 'exit 9'),
      step('b', 'true', { '/a': outputOf('a') }),
      step('c', 'true', {}, { after: ['b'] }),
      step('d', 'true'),
    ]);
    expect(jobs.d.outcome).toBe('succeeded');
    expect(jobs.c).toMatchObject({
      outcome: 'failed',
      attempts: [],
      failure: {
        kind: 'dependency',
        message: `it needs request "b" (${jobs.b.uuid}), which ended failed: the command exited with code 9`,
      },
    });
  });

  test('berth run takes --after, and an output that does not exist yet', async () => {
    const upstream = await ready(
      berth,
      await berth.client.submit(gated('echo made > /out/f', { ...OUT, name: 'maker' })),
    );
    const reader = await berth.ok(['run', '-d', '--in', 'maker/f:/f', IMAGE, 'cat', '/f']);
    const follower = await berth.ok(['run', '-d', '--after', reader, IMAGE, 'echo', 'after']);
    expect(await berth.client.show(follower)).toMatchObject({
      status: 'waiting',
      waiting_reason: `waiting for request ${reader}`,
    });
    await release(berth, upstream);
    await berth.ok(['wait', follower]);
    expect(await berth.log(reader)).toBe('made\n');
  });

  test.each([
    [[step('x', 'true', { '/y': outputOf('y') }), step('y', 'true', {}, { after: ['x'] })], 'in a circle'],
    [
      [step('x', 'true'), step('y', 'true', {}, { after: ['typo'] })],
      'requests[1]: after: there is no request or batch "typo"',
    ],
    [[unique('true', { name: 'x' }), step('y', 'true', { '/x': outputOf('x') })], 'has no output_path'],
  ])('a graph with a fault stores nothing', async (requests, message) => {
    const before = (await berth.client.listRequests()).items_available;
    await expect(berth.client.batches.submit(requests)).rejects.toThrow(message);
    expect((await berth.client.listRequests()).items_available).toBe(before);
  });

  test("cannot wait for, or read, another user's request", async () => {
    const { uuid } = await berth.client.run(step('admins', 'true'));
    const { client } = await berth.addUser('outsider');
    await expect(client.submit(step('spy', 'true', { '/in': outputOf(uuid) }))).rejects.toThrow('there is no request');
  });

  test('the example runs', async () => {
    berth.write({
      'pipeline.yaml': readFileSync(`${root}/examples/pipeline.yaml`, 'utf8').replaceAll('busybox', IMAGE),
    });
    await berth.ok(['submit', '--name', 'squares', 'pipeline.yaml']);
    await berth.ok(['wait', 'squares']);
    expect(await berth.ok(['logs', 'add up'])).toBe('385');
  });
});

describe('a sweep', () => {
  test('runs each combination of values, and fetches each result', async () => {
    await berth.ok([
      'sweep',
      '--values',
      'LR=0.1,a/b',
      '--values',
      'SEED=1..2',
      '--out',
      'grid:/out',
      IMAGE,
      'sh',
      '-c',
      'echo {LR} $SEED > /out/f',
    ]);
    expect(readdirSync(berth.path('grid'))).toEqual([
      'LR=0.1,SEED=1',
      'LR=0.1,SEED=2',
      'LR=a%2Fb,SEED=1',
      'LR=a%2Fb,SEED=2',
    ]);
    expect(berth.read('grid/LR=a%2Fb,SEED=2/f')).toBe('a/b 2\n');
  });

  test('runs each file, and then only the one that changed', async () => {
    const sweep = async () =>
      JSON.parse(await berth.ok(['sweep', '--json', '--files', 'samples:/in', IMAGE, 'cat', '{FILE}']));
    berth.write({ 'samples/$(id); a': 'one', 'samples/b': 'two' });
    expect(await berth.log((await sweep())[0].uuid)).toBe('one');
    berth.write({ 'samples/b': 'changed' });
    expect((await sweep()).map(({ attempts }) => attempts[0].reused)).toEqual([true, false]);
  });

  test('is listed, cancelled and waited for as a group', async () => {
    await berth.ok([
      'sweep',
      '-d',
      '--name',
      'long',
      '--values',
      'N=1..3',
      IMAGE,
      'sh',
      '-c',
      `trap exit TERM; ${GATE}`,
    ]);
    expect((await berth.ok(['ps', '-q', 'long'])).split('\n')).toHaveLength(3);
    await berth.ok(['cancel', 'long']);
    const { exitCode, stdout } = await berth.cli(['wait', 'long']);
    expect([exitCode, stdout.match(/ cancelled \(long\[N=\d\]\)/g).length]).toEqual([1, 3]);
  });
});
