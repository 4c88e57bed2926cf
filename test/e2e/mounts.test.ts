import { chmodSync, readFileSync, symlinkSync } from 'node:fs';
import { execa } from 'execa';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { requirePort } from '../../src/service/ports.js';
import { expectNothingLeft, filesOf, GATE, IMAGE, OUT, outputOf, script, useBerth } from '../support/e2e.js';

const gitPort = await requirePort('127.0.0.1', 0);
const berth = useBerth({ settings: { git_hosts: `127.0.0.1:${gitPort}`, runner_ssd: false } });
const withMounts = (text, mounts, fields = {}) =>
  script(text, { ...OUT, mounts: { ...OUT.mounts, ...mounts }, ...fields });

describe('tmp', () => {
  test.each([
    ['while it runs', GATE],
    ['just before it exits', 'true'],
  ])('a job that passes the capacity %s is stopped', async (_, then) => {
    const job = await berth.client.run(
      withMounts(`head -c 3000000 /dev/zero > /s/f; ${then}`, { '/s': { kind: 'tmp', capacity: '1m' } }),
    );
    expect(job).toMatchObject({
      failure: { kind: 'capacity', message: expect.stringMatching(/to \/s, past .* 1 MiB/) },
      attempts: [{ state: 'Cancelled' }],
    });
  });

  test('in RAM it is a tmpfs of that size, and can be the output too', async () => {
    const ram = { kind: 'tmp', device_type: 'ram', capacity: '1m' };
    const text = 'stat -f -c %T /out /fast; head -c 3000000 /dev/zero 2>/dev/null > /fast/f || echo full';
    const job = await berth.client.run(
      withMounts(text, { '/out': ram, '/fast': ram, stdout: { kind: 'file', path: '/out/f' } }),
    );
    expect(await filesOf(berth, job.uuid)).toEqual({ f: 'tmpfs\ntmpfs\nfull\n' });
    await expectNothingLeft(berth, job);
  });

  test('an SSD is refused where no runner has one', async () => {
    await expect(
      berth.client.submit(withMounts('true', { '/s': { kind: 'tmp', device_type: 'ssd' } })),
    ).rejects.toThrow('scratch space on an SSD');
  });
});

test('a file mount is another name for a place in a mount, and cannot be bent to the host', async () => {
  const mounts = {
    '/alias': { kind: 'file', path: '/out/real' },
    '/t': { kind: 'text', content: 'in' },
    stdin: { kind: 'file', path: '/t' },
  };
  expect(await outputOf(berth, withMounts('cat > /alias', mounts))).toEqual({ real: 'in' });
  const bent = await berth.client.run(
    withMounts(`rm /out/real; ln -s ${berth.path('home/admin.token')} /out/real; ln -s /alias /out/x`, mounts),
  );
  expect(await berth.client.ls(bent.uuid)).toEqual([]);
  expect(bent.container.warnings.map(({ kind }) => kind)).toEqual(['output_entry', 'output_entry']);
});

test('a writable collection under the output can be renamed, and the original stays as it was', async () => {
  berth.write({ 'seed/f': 'seed' });
  const { uuid } = await berth.client.put(berth.path('seed'));
  const mounts = { '/out/a': { kind: 'collection', uuid, path: '/f', writable: true } };
  expect(await outputOf(berth, withMounts('printf ling >> /out/a; mv /out/a /out/b', mounts))).toEqual({
    b: 'seedling',
  });
  expect(await filesOf(berth, uuid)).toEqual({ f: 'seed' });
});

test('output_glob keeps what matches, and does not look at the rest', async () => {
  const text = 'cd /out; mkdir d e; touch a.txt b.log d/c.txt e/f; ln -s /nowhere broken';
  expect(Object.keys(await outputOf(berth, withMounts(text, {}, { output_glob: ['*.txt', 'e', 'd/**'] })))).toEqual([
    'a.txt',
    'd/c.txt',
  ]);
});

test('a secret reaches the job, and is in no reply, log, output or history', async () => {
  const secret = 'hunter2-never-shown';
  const request = (content) =>
    withMounts(
      'md5sum < /out/key; ln -s key /out/link; echo done > /out/f',
      {},
      { secret_mounts: { '/out/key': { kind: 'text', content } } },
    );
  const job = await berth.client.run(request(secret));
  expect(await berth.log(job.uuid)).toBe(`${(await execa('md5sum', { input: secret })).stdout}\n`);
  expect(await filesOf(berth, job.uuid)).toEqual({ f: 'done\n' });
  await expectNothingLeft(berth, job);

  const other = await berth.client.run(request('another'));
  expect((await berth.client.run(request(secret))).container_uuid).toBe(job.container_uuid);
  expect((await berth.client.why(other.uuid)).nearest.differences).toEqual([
    { field: 'secret_mounts', was: null, now: null },
  ]);
  const shown = [
    job,
    await berth.client.listRequests(),
    await berth.client.listContainers(),
    await filesOf(berth, job.log_uuid),
  ];
  expect(JSON.stringify(shown)).not.toContain(secret);
  for (const file of ['berth.log', 'temporal.db', 'temporal.db-wal'])
    expect(readFileSync(berth.path('home', file)).includes(secret), file).toBe(false);
  await expect(berth.client.rerun(job.uuid)).rejects.toThrow('secret_mounts');
});

describe('git_tree', () => {
  const git = async (...args) =>
    (
      await execa('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.org', ...args], {
        cwd: berth.path('code'),
      })
    ).stdout;
  async function commit(files) {
    berth.write(Object.fromEntries(Object.entries(files).map(([name, text]) => [`code/${name}`, text])));
    await git('add', '-A');
    await git('commit', '-qm', 'change');
    return git('rev-parse', 'HEAD');
  }
  const run = (text, mount) =>
    berth.client.run(script(text, { mounts: { '/src': { kind: 'git_tree', repository_name: 'code', ...mount } } }));
  let repository: string;

  beforeAll(async () => {
    berth.write({ 'code/tool/run.sh': '#!/bin/sh\necho one', 'code/README': 'first' });
    chmodSync(berth.path('code/tool/run.sh'), 0o755);
    symlinkSync('run.sh', berth.path('code/tool/link'));
    await git('init', '-q', '-b', 'main');
    await commit({});
    repository = await berth.ok(['repo', 'add', 'code', 'code']);
  });

  test('is the tree with its modes and links, and a commit that leaves the path alone is reused', async () => {
    const text = '/src/link; readlink /src/link; ls -A /src';
    const first = await run(text, { commit: 'main', path: '/tool' });
    expect(await berth.log(first.uuid)).toBe('one\nrun.sh\nlink\nrun.sh\n');
    expect(first.container.mounts['/src']).toEqual({ kind: 'git_tree', tree: await git('rev-parse', 'main:tool') });

    await commit({ README: 'second' });
    expect(
      (await run(text, { commit: 'HEAD', path: 'tool', repository_name: undefined, uuid: repository })).container_uuid,
    ).toBe(first.container_uuid);
    await commit({ 'tool/run.sh': '#!/bin/sh\necho two' });
    expect(await berth.log((await run(text, { commit: 'main', path: '/tool' })).uuid)).toMatch(/^two/);
    expect(await berth.ok(['rerun', first.uuid])).toMatch(/^one/);
  });

  test('a range is satisfied by any of its commits, and a new container gets the newest', async () => {
    const [start, middle] = [await commit({ README: 'a' }), await commit({ README: 'b' })];
    await commit({ README: 'c' });
    const earlier = await run('cat /src', { commit: middle, path: '/README' });
    expect(earlier.container.mounts['/src']).toEqual({
      kind: 'git_tree',
      blob: await git('rev-parse', `${middle}:README`),
    });
    const range = { revisions: `${start}..main`, path: '/README' };
    expect((await run('cat /src', range)).container_uuid).toBe(earlier.container_uuid);
    expect(await berth.log((await run('cat /src; true', range)).uuid)).toBe('c');
  });

  test('by git_url works for a host that the admin has listed, also for a draft', async () => {
    const daemon = execa(
      'git',
      ['daemon', '--export-all', '--listen=127.0.0.1', `--port=${gitPort}`, `--base-path=${berth.folder}`],
      { reject: false, detached: true },
    );
    onTestFinished(() => void process.kill(-daemon.pid));
    await expect
      .poll(() => execa('git', ['ls-remote', `git://127.0.0.1:${gitPort}/code`], { reject: false }))
      .toMatchObject({ exitCode: 0 });
    const mounts = { '/src': { kind: 'git_tree', git_url: `git://127.0.0.1:${gitPort}/code`, commit: 'main' } };
    const { body } = await berth.api(
      'POST',
      '/arvados/v1/container_requests?satisfy=true',
      script('ls /src', { mounts }),
    );
    await berth.client.update(body.uuid, { state: 'Committed' });
    await berth.client.wait(body.uuid);
    expect(await berth.log(body.uuid)).toBe('README\ntool\n');
  });

  test.each([
    [{ commit: 'no-such-branch' }, 'the repository has no commit "no-such-branch"'],
    [{ commit: 'main', path: '/absent' }, 'there is no "absent" in "main"'],
    [{ commit: '--output=x' }, 'must not start with "-"'],
    [{ revisions: 'main --all' }, 'must not start with "-"'],
    [{}, 'needs exactly one of commit and revisions'],
    [{ commit: 'main', repository_name: 'other' }, 'there is no repository "other"'],
    [{ commit: 'main', repository_name: undefined, git_url: 'git://127.0.0.1:1/code' }, 'is not allowed'],
    [{ commit: 'main', repository_name: undefined, git_url: 'file:///tmp/code' }, 'is not allowed'],
  ])('%j is refused', async (mount, message) => {
    await expect(run('true', mount)).rejects.toThrow(message);
  });

  test('only an admin adds a repository, and a wrong one is refused at once', async () => {
    const { client } = await berth.addUser('dev');
    await expect(client.admin.addRepository('mine', berth.path('code'))).rejects.toThrow('only an admin');
    await expect(berth.client.admin.addRepository('wrong', berth.path('absent'))).rejects.toThrow('cannot fetch');
  });
});

describe('an image in a collection', () => {
  /** Saves a private image under a tag that is in public use, and removes it from Docker. Returns its config's digest. */
  async function savedImage(name) {
    const build = `mkdir -p ${name}/root && cd ${name} && docker create --name ${name} ${IMAGE} >/dev/null &&
      docker export ${name} | tar -x -C root && docker rm ${name} >/dev/null && echo private > root/mark &&
      tar -c -C root . | docker import - berth-test/${name} >/dev/null && docker save berth-test/${name} > image.tar &&
      docker rmi berth-test/${name} >/dev/null && docker tag ${IMAGE} berth-test/${name} &&
      tar -xOf image.tar manifest.json`;
    const [{ Config }] = JSON.parse((await execa('sh', ['-c', build], { cwd: berth.folder })).stdout);
    return `sha256:${/[0-9a-f]{64}/.exec(Config)[0]}`;
  }

  test("runs by uuid, hash or id, changes no tag, and stays its owner's", async () => {
    const [owner, other] = [await berth.addUser('owner'), await berth.addUser('other')];
    const id = await savedImage('contested');
    const { uuid, portable_data_hash } = await owner.client.put(berth.path('contested/image.tar'));
    const run = (user, container_image) => user.client.run({ container_image, command: ['cat', '/mark'] });

    const job = await run(owner, uuid);
    expect([job.container.container_image, await berth.log(job.uuid)]).toEqual([id, 'private\n']);
    for (const name of [portable_data_hash, id])
      expect((await run(owner, name)).container_uuid).toBe(job.container_uuid);
    expect((await run(other, 'berth-test/contested')).container.exit_code).toBe(1);

    for (const name of [uuid, portable_data_hash])
      await expect(run(other, name)).rejects.toThrow('there is no collection');
    for (const name of [id, `berth-loaded:${id.slice(7)}`]) expect((await run(other, name)).failure.kind).toBe('image');
    await owner.client.share(uuid, 'other');
    expect((await run(other, uuid)).container_uuid).toBe(job.container_uuid);
  });

  test('a collection that is no image is refused with the reason', async () => {
    berth.write({ 'notes.tar': 'x'.repeat(2000) });
    const { uuid } = await berth.client.put(berth.path('notes.tar'));
    await expect(berth.client.submit({ container_image: uuid })).rejects.toThrow(
      /container_image: it is not the output of "docker save"/,
    );
  });
});
