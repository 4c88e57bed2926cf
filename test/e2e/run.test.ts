import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import {
  dockerName,
  expectNothingLeft,
  gated,
  IMAGE,
  ready,
  release,
  script,
  startsOf,
  unique,
  useBerth,
} from '../support/e2e.js';

const berth = useBerth();
const latest = async () => berth.client.show(await berth.ok(['ps', '-aq', '-n', '1']));

describe('reuse', () => {
  const countWords = (mount = '/in') =>
    berth.cli([
      'run',
      '--in',
      `./books:${mount}`,
      '--out',
      './counts:/out',
      IMAGE,
      'sh',
      '-c',
      'echo counting; echo note >&2; cat /in*/* | wc -w > /out/words.txt',
    ]);

  test('the same job again starts no container, and brings back the files and logs', async () => {
    berth.write({ 'books/a.txt': 'one two three' });
    expect(await countWords()).toMatchObject({ exitCode: 0, stdout: 'counting', stderr: 'note' });
    const first = await latest();
    berth.write({ 'counts/words.txt': 'stale', 'counts/mine.txt': 'kept' });

    const again = await countWords();
    expect(again).toMatchObject({ exitCode: 0, stdout: 'counting', stderr: expect.stringMatching(/reused.*\nnote/) });
    expect([berth.read('counts/words.txt'), berth.read('counts/mine.txt')]).toEqual(['3\n', 'kept']);
    expect(await latest()).toMatchObject({ container_uuid: first.container_uuid, attempts: [{ reused: true }] });
    expect(await startsOf(berth, first)).toBe(1);
    await expectNothingLeft(berth, first);
  });

  test("one changed byte, or a mount's name, runs it again", async () => {
    const containers = new Set();
    for (const [text, mount] of [
      ['a b', '/in'],
      ['a c', '/in'],
      ['a c', '/input'],
    ]) {
      berth.write({ 'books/a.txt': text });
      await countWords(mount);
      containers.add((await latest()).container_uuid);
    }
    expect(containers.size).toBe(3);
  });

  test('a moved tag runs again, and another tag for the same image does not', async () => {
    const run = async (image) => (await berth.client.run({ container_image: image, command: ['true'] })).container_uuid;
    importBusybox('berth-test/moving', {}, ['ENV V=1']);
    const before = await run('berth-test/moving');
    await berth.docker('tag', 'berth-test/moving', 'berth-test/moving:old');
    importBusybox('berth-test/moving', {}, ['ENV V=2']);
    expect(await run('berth-test/moving')).not.toBe(before);
    expect(await run('berth-test/moving:old')).toBe(before);
  });

  test('twenty identical requests at once start one container', async () => {
    const request = unique('cat /proc/sys/kernel/random/uuid');
    const jobs = await Promise.all(Array.from({ length: 20 }, () => berth.client.run(request)));
    expect(new Set(jobs.map((job) => `${job.outcome} ${job.container_uuid}`))).toEqual(
      new Set([`succeeded ${jobs[0].container_uuid}`]),
    );
    expect(await startsOf(berth, jobs[0])).toBe(1);
  });

  test('--no-reuse runs it again, and --only-reuse never runs it', async () => {
    const run = (...flags) => berth.cli(['run', ...flags, IMAGE, 'cat', '/proc/sys/kernel/random/uuid']);
    expect(await run('--only-reuse')).toMatchObject({ exitCode: 125, stderr: expect.stringContaining('unsatisfied') });
    const { stdout } = await run();
    expect((await run('--no-reuse')).stdout).not.toBe(stdout);
    expect((await run('--only-reuse')).stdout).toBe(stdout);
  });

  test('a pure result serves another user, and one with a network does not', async () => {
    const { client } = await berth.addUser('carol');
    for (const internet of [false, true]) {
      const request = unique('true', { runtime_constraints: { internet } });
      const [first, second] = [await berth.client.run(request), await client.run(request)];
      expect([second.outcome, second.container_uuid === first.container_uuid]).toEqual(['succeeded', !internet]);
    }
  });
});

describe('the process', () => {
  test("gets the image's ENTRYPOINT, CMD and WORKDIR, as with docker run", async () => {
    importBusybox('berth-test/entry', {}, ['ENTRYPOINT ["echo", "entry"]', 'CMD ["default"]', 'WORKDIR /tmp']);
    const run = (...args) => berth.ok(['run', ...args]);
    expect(await run('berth-test/entry')).toBe('entry default');
    expect(await run('berth-test/entry', 'own')).toBe('entry own');
    expect(await run('--entrypoint', 'pwd', '-w', 'sub', 'berth-test/entry')).toBe('/tmp/sub');
    expect(await run('--entrypoint', '', 'berth-test/entry', 'echo', 'bare')).toBe('bare');
  });

  test('gets its arguments and variables as they were typed', async () => {
    const odd = ['$(id)', '--rm', "it's", 'a\nb', '', '*'];
    expect(await berth.ok(['run', IMAGE, 'printf', '[%s]', ...odd])).toBe(odd.map((word) => `[${word}]`).join(''));
    const output = await berth.ok(['run', '-e', 'A=x=$B\ny', '-e', 'MINE', IMAGE, 'sh', '-c', 'echo "$A|$MINE"'], {
      env: { MINE: 'passed' },
    });
    expect(output).toBe('x=$B\ny|passed');
  });

  test('has loopback and no other network, unless it asks', async () => {
    const links = 'hostname -i >/dev/null && ls /sys/class/net';
    expect(await berth.ok(['run', IMAGE, 'sh', '-c', `ping -c 1 localhost >/dev/null && ${links}`])).toBe('lo');
    expect(await berth.ok(['run', '--network', IMAGE, 'sh', '-c', links])).toBe('eth0\nlo');
  });

  test('is named and labelled, and the kernel holds its limits', async () => {
    const runtime_constraints = { vcpus: 0.5, ram: '64m', pids: 50, shm_size: '8m' };
    const job = await ready(berth, await berth.client.submit(gated('true', { runtime_constraints })));
    const [{ Config, HostConfig }] = JSON.parse(await berth.docker('inspect', dockerName(job)));
    expect(Config.Labels).toMatchObject({
      'berth.managed': 'true',
      'berth.container': job.container_uuid,
      'berth.user': 'admin',
    });
    expect(HostConfig).toMatchObject({ Privileged: false, Memory: 2 ** 26, MemorySwap: 2 ** 26 });
    const inside = (text) => berth.docker('exec', dockerName(job), 'sh', '-c', `cd /sys/fs/cgroup; ${text}`);
    expect(await inside('cat cpu.max 2>/dev/null || cat cpu/cpu.cfs_quota_us')).toMatch(/^50000\b/);
    expect(await inside('cat pids.max 2>/dev/null || cat pids/pids.max')).toBe('50');
    expect(await inside('df -k /dev/shm')).toMatch(/ 8192 /);
    expect(await inside('renice -n -5 -p $$ && echo allowed')).toBe('allowed');
    await release(berth, job);
  });

  test('has no CPU limit with vcpus 0', async () => {
    const quota = 'cd /sys/fs/cgroup; cat cpu.max 2>/dev/null || cat cpu/cpu.cfs_quota_us';
    expect(await berth.ok(['run', '--cpus', '0', IMAGE, 'sh', '-c', quota])).toMatch(/^(max|-1)/);
  });
});

describe('endings', () => {
  test('out of memory, exit 137 and a kill are told apart', async () => {
    const hog = await berth.client.run({
      container_image: IMAGE,
      command: ['tail', '/dev/zero'],
      runtime_constraints: { ram: '16m' },
    });
    expect(hog).toMatchObject({
      outcome: 'failed',
      container: { state: 'Complete', exit_code: 137, failure: { kind: 'out_of_memory' } },
    });

    const own = await berth.client.run(script('exit 137'));
    expect(own).toMatchObject({
      outcome: 'failed',
      failure: { kind: 'exit_code' },
      container: { exit_code: 137, failure: null },
    });

    const { uuid } = await ready(berth, await berth.client.submit(gated()));
    await berth.client.kill(uuid);
    await expect
      .poll(() => berth.client.show(uuid))
      .toMatchObject({
        outcome: 'cancelled',
        container: { state: 'Cancelled', exit_code: null, failure: { kind: 'killed' } },
      });
  });

  test("berth run exits with the container's code, and still fetches what it wrote", async () => {
    const run = await berth.cli(['run', '--out', 'partial:/out', IMAGE, 'sh', '-c', 'echo half > /out/f; exit 42']);
    expect([run.exitCode, berth.read('partial/f')]).toEqual([42, 'half\n']);
  });

  test.each([
    ['a command that is not there', [IMAGE, 'no-such-program'], 'command', 'no-such-program'],
    ['a command that cannot be executed', [IMAGE, '/etc/passwd'], 'command', 'permission denied'],
    ['a working directory that is a file', ['-w', '/etc/passwd', IMAGE, 'true'], 'command', '/etc/passwd'],
    ['a mount over a file of the image', ['--out', '/etc/passwd', IMAGE, 'true'], 'mount', '/etc/passwd'],
    [
      'a time limit',
      ['--timeout', '1s', IMAGE, 'sh', '-c', 'trap exit TERM; sleep 999 & wait'],
      'time_limit',
      'time limit of 1 s',
    ],
  ])('%s fails once, with its cause', async (_, args, kind, cause) => {
    expect(await berth.cli(['run', ...args])).toMatchObject({ exitCode: 125, stderr: expect.stringContaining(cause) });
    const job = await latest();
    expect(job).toMatchObject({ outcome: 'failed', failure: { kind }, attempts: [{ state: 'Cancelled' }] });
    await expectNothingLeft(berth, job);
  });

  test('an image id that nobody has fails the request', async () => {
    const job = await berth.client.run({ container_image: `sha256:${'0'.repeat(64)}` });
    expect(job).toMatchObject({ outcome: 'failed', failure: { kind: 'image' }, attempts: [] });
  });
});

describe('bad flags', () => {
  test.each([
    [['--cpus', 'many'], '--cpus: runtime_constraints.vcpus: expected a number, got "many"'],
    [['--cpus', '500'], 'it asks for 500 cores, and the largest runner (local) has 32 cores'],
    [['-m', '5'], '--memory: runtime_constraints.ram: must be at least 6 MiB'],
    [['--priority', '5000'], '--priority'],
    [['--timeout', 'soon'], '--timeout'],
    [['-e', '=x'], '--env'],
    [['--in', './missing:/m'], '--in: ./missing does not exist'],
    [['--in', 'missing:/m'], '--in: missing is no local file or folder'],
    [['--in', 'unsent'], '--in: expected SRC:/path'],
    [['--out', 'results'], '--out: expected [DEST:]/path'],
    [['--no-reuse', '--only-reuse'], 'contradict'],
    [['--privileged'], "only a runner's configuration grants privileges"],
    [['--no-such-flag'], "unknown option '--no-such-flag'"],
  ])('%j gets one message, and nothing is stored', async (flags, message) => {
    berth.write({ 'unsent/file': 'never stored' });
    const count = async () => [
      (await berth.client.listRequests()).items_available,
      (await berth.client.listCollections()).items_available,
    ];
    const before = await count();
    const { exitCode, stdout, stderr } = await berth.cli(['run', '--in', './unsent:/in', ...flags, IMAGE, 'true']);
    expect([exitCode, stdout]).toEqual([125, '']);
    expect(stderr).toMatch(/^berth: [^\n]*(\n\(Did you mean.*)?$/);
    expect(stderr).toContain(message);
    expect(await count()).toEqual(before);
    expect(existsSync(berth.path('results'))).toBe(false);
  });
});
