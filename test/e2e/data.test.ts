import { createHash, randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { filesOf, GATE, IMAGE, OUT, outputOf, ready, release, script, unique, useBerth } from '../support/e2e.js';

const berth = useBerth({ settings: { log_limit: '12m' } });

describe('put, get and ls', () => {
  test('a tree with odd names comes back the same, and is not sent twice', async () => {
    const files = ['a b', 'c:d,e', 'new\nline', '-rf', 'é😀', 'back\\040slash', 'deep/er/file'];
    berth.write({ ...Object.fromEntries(files.map((name) => [`odd/${name}`, name])), 'odd/empty': '' });
    mkdirSync(berth.path('odd/hollow'));
    const first = await berth.cli(['put', 'odd']);
    expect(first.stdout).toMatch(/^[0-9a-f]{32}\+\d+$/);
    expect(await berth.cli(['put', 'odd'])).toMatchObject({
      stdout: first.stdout,
      stderr: expect.stringContaining('(0 B sent)'),
    });

    await berth.ok(['get', first.stdout, 'copy']);
    await execa('diff', ['-r', berth.path('odd'), berth.path('copy')]);
    expect(await berth.ok(['ls', 'odd'])).toContain(' 8  new\\nline\n');
    await berth.ok(['get', 'odd/deep/er/file', 'single']);
    expect(berth.read('single')).toBe('deep/er/file');
  });

  test('only the block that has changed is sent again', async () => {
    berth.write({ 'mixed/large': randomBytes(2 ** 23), 'mixed/small': 'one' });
    await berth.client.put(berth.path('mixed'));
    berth.write({ 'mixed/small': 'two' });
    const reports = [];
    await berth.client.put(berth.path('mixed'), { onProgress: (progress) => reports.push(progress) });
    expect(reports.at(-1)).toEqual({ sentBytes: 3, doneBytes: 2 ** 23 + 3, totalBytes: 2 ** 23 + 3 });
  });

  test('a link that leaves the folder and leads back into it is refused by name', async () => {
    const folder = berth.path('circle');
    mkdirSync(`${folder}/sub`, { recursive: true });
    symlinkSync(folder, `${folder}/sub/link`);
    await expect(berth.client.put(folder)).rejects.toThrow('sub/link is a link to a folder that holds it');
  });

  test('a get that cannot go through changes nothing', async () => {
    berth.write({ 'two/a': 'new', 'two/b': 'new', 'taken/a': 'old', 'taken/b/inner': 'old' });
    const { uuid } = await berth.client.put(berth.path('two'));
    await expect(berth.client.get(uuid, berth.path('taken'))).rejects.toThrow('taken/b is a folder');
    expect([berth.read('taken/a'), readdirSync(berth.path('taken'))]).toEqual(['old', ['a', 'b']]);
  });
});

describe('mounts', () => {
  test('json, text and the three streams', async () => {
    const mounts = {
      '/out': { kind: 'tmp' },
      '/etc/a, b:c.json': { kind: 'json', content: { a: [1, null] } },
      '/out/note.txt': { kind: 'text', content: 'é\n' },
      stdin: { kind: 'text', content: 'from stdin' },
      stdout: { kind: 'file', path: '/out/sub/stdout' },
      stderr: { kind: 'file', path: '/out/stderr' },
    };
    expect(await outputOf(berth, script('cat - /etc/*.json; echo oops >&2', { mounts, output_path: '/out' }))).toEqual({
      'note.txt': 'é\n',
      'sub/stdout': 'from stdin{"a":[1,null]}',
      stderr: 'oops\n',
    });
  });

  test('a collection is read-only and executable, and a writable one is a copy', async () => {
    berth.write({ 'tools/run.sh': '#!/bin/sh\necho ran', 'tools/sub/data': 'data' });
    const { uuid, portable_data_hash } = await berth.client.put(berth.path('tools'));
    const mounts = {
      '/ro': { kind: 'collection', uuid },
      '/one': { kind: 'collection', uuid, path: '/sub/data' },
      '/out': { kind: 'collection', portable_data_hash, writable: true },
      stdin: { kind: 'collection', uuid, path: 'sub/data' },
    };
    const text = '! touch /ro/new 2>/dev/null && /ro/run.sh > /out/run.sh && cat /one - >> /out/sub/data';
    expect(await outputOf(berth, script(text, { mounts, output_path: '/out' }))).toEqual({
      'run.sh': 'ran\n',
      'sub/data': 'datadatadata',
    });
    expect(
      await outputOf(
        berth,
        script('cp /ro/sub/data /out', { mounts: { ...OUT.mounts, '/ro': mounts['/ro'] }, output_path: '/out' }),
      ),
    ).toEqual({ data: 'data' });
  });

  test('mounts nest, in read-only ones too', async () => {
    berth.write({ 'base/f': 'base' });
    const input = { kind: 'collection', uuid: (await berth.client.put(berth.path('base'))).uuid };
    const mounts = {
      '/in': input,
      '/in/out': { kind: 'tmp' },
      '/in/out/kept': input,
      '/in/out/left': { ...input, exclude_from_output: true },
    };
    expect(
      await outputOf(berth, script('cat /in/f /in/out/left/f > /in/out/both', { mounts, output_path: '/in/out' })),
    ).toEqual({ both: 'basebase', 'kept/f': 'base' });
  });

  test("--in takes a file, and an earlier job's output", async () => {
    berth.write({ 'a:b.txt': 'text' });
    await berth.ok([
      'run',
      '--name',
      'upper',
      '--in',
      './a:b.txt:/in.txt',
      '--out',
      '/out',
      IMAGE,
      'sh',
      '-c',
      'tr a-z A-Z < /in.txt > /out/f',
    ]);
    expect(await berth.ok(['run', '--in', 'upper:/in', IMAGE, 'cat', '/in/f'])).toBe('TEXT');
  });
});

describe('output', () => {
  test('may be one file, and a missing one is a failure that says so', async () => {
    const fields = { ...OUT, output_path: '/out/result' };
    expect(await outputOf(berth, script('echo 1 > /out/result; echo 2 > /out/other', fields))).toEqual({
      result: '1\n',
    });
    expect((await berth.client.run(script('true', fields))).failure).toEqual({
      kind: 'output',
      message: expect.stringContaining('/out/result does not exist'),
    });
  });

  test('has the hash that putting the same tree gives', async () => {
    const job = await berth.client.run(
      script('cd /out; mkdir sub; printf foo > a; printf bar > b; : > z; printf baz > sub/c; mkfifo pipe', OUT),
    );
    expect(job.container.output).toBe('8e968e73b93b1f28d85aba226bba1e50+102');
  });

  test('links lead where they led in the container', async () => {
    const mounts = { ...OUT.mounts, '/in/text': { kind: 'text', content: 'input' } };
    const links =
      'cd /out; mkdir d; printf own > d/f; ln -s d/f rel; ln -s /out/d dir; ln -s ../in/text up; ln -s /etc/passwd image';
    expect(await outputOf(berth, script(links, { ...OUT, mounts }))).toEqual({
      'd/f': 'own',
      'dir/f': 'own',
      rel: 'own',
      up: 'input',
      image: 'root:x:0:0:root:/:/bin/sh\n',
    });
  });

  test.each([
    ["a file of the host's", () => `ln -s ${berth.path('home/admin.token')} /out/x`, 'which does not exist'],
    ["the job's own folder on the host", () => 'ln -s ../../keeper.json /out/x', 'which does not exist'],
    ['the root', () => 'ln -s / /out/x', 'a folder that is in no mount'],
    ['itself', () => 'ln -s x /out/x', 'leads in a circle'],
    ['its folder', () => 'ln -s . /out/x', 'a folder that holds it'],
  ])('a link to %s gives no file and a warning, and the rest is kept', async (_, text, message) => {
    const { uuid, outcome, container } = await berth.client.run(script(`printf w > /out/model; ${text()}`, OUT));
    expect([outcome, await filesOf(berth, uuid)]).toEqual(['succeeded', { model: 'w' }]);
    expect(container.warnings).toEqual([
      { kind: 'output_entry', message: expect.stringMatching(new RegExp(`lacks "x": /out/x .*${message}`)) },
    ]);
  });

  test('a name that is not UTF-8 is named in a warning', async () => {
    const { container } = await berth.client.run(script(String.raw`touch "/out/$(printf 'a\377')"`, OUT));
    expect(container.warnings).toEqual([{ kind: 'output_entry', message: expect.stringContaining('is not UTF-8') }]);
  });
});

describe('logs', () => {
  test('are byte-exact on both streams, live and replayed', async () => {
    const bytes = randomBytes(5_000_000);
    berth.write({ random: bytes });
    const digest = (data) => createHash('sha256').update(data).digest('hex');
    const args = ['run', '--name', 'binary', '--in', './random:/f', IMAGE, 'sh', '-c', 'cat /f; head -c 99999 /f >&2'];
    for (const command of [args, ['logs', 'binary']]) {
      const { stdout, stderr } = await berth.cli(command, { encoding: 'buffer', stripFinalNewline: false });
      expect([digest(stdout), digest(stderr)]).toEqual([digest(bytes), digest(bytes.subarray(0, 99_999))]);
    }
  });

  test('are complete for jobs that end at once', async () => {
    const jobs = await Promise.all(
      Array.from({ length: 10 }, (_, n) => berth.client.run({ container_image: IMAGE, command: ['printf', `${n}`] })),
    );
    expect((await Promise.all(jobs.map(({ uuid }) => berth.log(uuid)))).join('')).toBe('0123456789');
  });

  test('logs -f shows a part of a line while the job runs, and ends with it', async () => {
    const job = await ready(berth, await berth.client.submit(unique(`printf ready; ${GATE}; echo " and done"`)));
    const follower = berth.cli(['logs', '-f', job.uuid]);
    await new Promise((seen) => follower.stdout.once('data', seen));
    await release(berth, job);
    expect(await follower).toMatchObject({ exitCode: 0, stdout: 'ready and done' });
  });

  test('are cut at the limit with a notice, and the other stream is whole', async () => {
    const job = await berth.client.run(script('yes 0123456789abcde | head -c 60000000; echo last words >&2'));
    const log = await berth.log(job.uuid);
    expect(log.slice(12 * 2 ** 20 - 16)).toBe(
      '0123456789abcde\n\n[berth: the log was cut here, at its limit of 12 MiB]\n',
    );
    expect(await berth.log(job.uuid, 'stderr')).toBe('last words\n');
    expect(job).toMatchObject({
      outcome: 'succeeded',
      container: { runtime_status: { warning: 'the log was cut short' } },
    });
  });

  test('are a collection, with timestamped copies', async () => {
    const job = await berth.client.run(script('echo one; echo two; echo err >&2'));
    const files = await filesOf(berth, job.log_uuid);
    const stamps = (text) => text.replace(/^\d{4}-\d\d-\d\dT[\d:]{8}\.\d{9}Z /gm, 'T ');
    expect([files.stdout, stamps(files['stdout.txt']), stamps(files['stderr.txt'])]).toEqual([
      'one\ntwo\n',
      'T one\nT two\n',
      'T err\n',
    ]);
    expect(stamps(files['crunch-run.txt'])).toMatch(/^T Started .*\nT Exit code 0\nT Complete\n$/);
    await expect.poll(() => existsSync(berth.path('home/logs', job.container_uuid))).toBe(false);
  });
});
