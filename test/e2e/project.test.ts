import { chmodSync, existsSync, rmSync, symlinkSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { BlockHashes } from '../../dist/client/cache/block-hashes.js';
import { Http } from '../../dist/client/http.js';
import { listInput } from '../../dist/client/project/select.js';
import { scanLocal } from '../../dist/client/transfer/scan-local.js';
import { uploadTree } from '../../dist/client/transfer/upload.js';
import { IMAGE, useBerth } from '../support/e2e.js';
import { commitAll, git, settled } from '../support/folders.js';

const berth = useBerth();

async function run(flags, text, cwd = berth.folder) {
  const { stdout, stderr, exitCode } = await berth.cli(['run', '--json', ...flags, IMAGE, 'sh', '-c', text], { cwd });
  expect(exitCode, stderr).toBe(0);
  const job = JSON.parse(stdout);
  return { job, stderr, reused: job.attempts[0].reused, log: await berth.log(job.uuid) };
}

test('a project is a writable working directory, is reused whatever happens in git, and why names its changes', async () => {
  berth.write({ 'p/.gitignore': '.env\n', 'p/.env': 'key', 'p/a': '1', 'p/b': '2', 'p/c': '3', 'p/same': '5' });
  symlinkSync('b', berth.path('p/l'));
  const folder = commitAll(berth.path('p'));
  const commit = git(folder, 'rev-parse', 'HEAD');
  const flags = ['--out', 'results:/project/results', '--checkpoint', '/project/ckpt', '--project'];
  const again = () => run(flags, 'pwd; ls -A | xargs; cat a >results/r; echo x >>a; echo s >ckpt/s', folder);
  const first = await again();
  expect(first.log).toBe('/project\n.gitignore a b c ckpt l results same\n');
  expect(first.job.properties).toEqual({ git_commit: commit, git_dirty: false });
  expect([berth.read('p/results/r'), berth.read('p/a')]).toEqual(['1', '1']);

  git(folder, 'commit', '--allow-empty', '-m', 'nothing');
  const properties = { git_commit: git(folder, 'rev-parse', 'HEAD'), git_dirty: false };
  expect(await again()).toMatchObject({ reused: true, job: { properties } });

  berth.write({ 'p/a': '9', 'p/d': '4' });
  git(folder, 'rm', 'c');
  chmodSync(berth.path('p/b'), 0o755);
  rmSync(berth.path('p/l'));
  symlinkSync('d', berth.path('p/l'));
  const changed = await again();
  expect(changed).toMatchObject({ reused: false, job: { properties: { git_dirty: true } } });
  expect((await berth.client.why(changed.job.uuid)).nearest.differences[0].files.items).toEqual([
    { path: 'a', change: 'changed' },
    { path: 'b', change: 'mode' },
    { path: 'c', change: 'removed' },
    { path: 'd', change: 'added' },
    { path: 'l', change: 'link' },
  ]);
  expect(await berth.ok(['why', changed.job.uuid])).toContain('changed: "a".');

  await berth.client.trash(first.job.container.mounts['/project'].portable_data_hash);
  expect((await berth.client.why(changed.job.uuid)).nearest.differences[0].files).toBeUndefined();
});

test('a project can be its own output and checkpoint, with a relative working directory', async () => {
  berth.write({ 'own/src/a': 'a' });
  await run(['--out', '.:/project', '--checkpoint', '/project', '-w', 'src', '--project'], 'cp a b', berth.path('own'));
  expect(berth.read('own/src/b')).toBe('a');
});

test('a workspace records the commit of its project', async () => {
  berth.write({ 'w/a': 'in the workspace' });
  const git_commit = git(commitAll(berth.path('w')), 'rev-parse', 'HEAD');
  await berth.ok(['workspace', 'start', '--no-network', '--project', 'dev', IMAGE, 'sleep', '600'], {
    cwd: berth.path('w'),
  });
  expect(await berth.ok(['exec', 'dev', 'cat', 'a'])).toBe('in the workspace');
  const { request_uuid } = await berth.client.workspaces.show('dev');
  expect((await berth.client.show(request_uuid)).properties).toMatchObject({ git_commit, git_dirty: false });
  await berth.ok(['workspace', 'rm', '-f', 'dev']);
});

test('--in takes :rw and --exclude, and says what it sends and which of two namesakes it took', async () => {
  const { job } = await run(['--name', 'clean', '--out', '/out'], 'touch /out/x');
  berth.write({ 'clean/.env': '', 'clean/a': '', 'clean/b.tmp': '' });
  const { log, stderr } = await run(['--in', 'clean:/in:rw', '--exclude', '*.tmp'], 'touch /in/new; ls /in | xargs');
  expect([log, existsSync(berth.path('clean/new'))]).toEqual(['a new\n', false]);
  expect(stderr).toContain('sending clean/.env too');
  expect(stderr).toContain(
    `took the local folder ./clean, not the job "clean". For the job's output, write --in ${job.uuid}:/in:rw`,
  );
});

test('an unchanged input needs no manifest, yet is stored again if the user no longer has it', async () => {
  berth.write({ 'data/one/a': 'aaa', 'data/two/b': 'bbbbb' });
  const folder = berth.path('data');
  async function put(client = berth.client) {
    await settled(folder);
    let sent: number | undefined;
    const collection = await client.putInput(listInput(folder), { onProgress: ({ sentBytes }) => (sent = sentBytes) });
    return { ...collection, sent };
  }
  const first = await put();
  expect(first.sent).toBe(8);
  const second = await put();
  expect([second.uuid, second.sent, second.manifest_text]).toEqual([first.uuid, undefined, undefined]);

  berth.write({ 'data/one/a': 'AAA' });
  const changed = await put();
  expect(changed.sent).toBe(3);

  await berth.client.trash(changed.uuid, { now: true });
  const restored = await put();
  expect(restored.uuid).not.toBe(changed.uuid);
  expect(restored.portable_data_hash).toBe(changed.portable_data_hash);
  expect((await put((await berth.addUser('other')).client)).sent).toBe(8);
});

test('only the block of a changed file is read, and a file that changes during its upload is named', async () => {
  berth.write({ 'blocks/one/a': 'first', 'blocks/two/b': 'second' });
  const [folder, changing] = [berth.path('blocks'), berth.path('blocks/one/a')];
  const http = new Http({ url: berth.addresses.url, token: berth.token });
  async function opened(onOpen = () => {}) {
    await settled(folder);
    const [locations, hashes] = [new Set(), new BlockHashes(folder)];
    const openFile = (location) => {
      locations.add(location);
      onOpen();
      return open(location);
    };
    await uploadTree(http, await scanLocal(folder), { hashes, openFile });
    hashes.save();
    return [...locations];
  }
  expect(await opened()).toHaveLength(2);
  expect(await opened()).toEqual([]);
  berth.write({ 'blocks/one/a': 'FIRST' });
  expect(await opened()).toEqual([changing]);

  let edits = 10_000;
  const edit = () => berth.write({ 'blocks/one/a': String(edits++) });
  edit();
  await expect(opened(edit)).rejects.toThrow(`${changing} changed while it was being read`);
});
