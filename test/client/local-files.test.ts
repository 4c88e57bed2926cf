import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, win32 } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa, execaSync } from 'execa';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { checkDestination } from '../../src/client/transfer/destination.js';
import { entriesIn } from '../../src/client/transfer/entries.js';
import { mergeInto, saveFile } from '../../src/client/transfer/local-files.js';
import { localPaths } from '../../src/client/transfer/local-names.js';
import { makeHiddenFolder } from '../../src/client/transfer/staging.js';
import { addFile, emptyTree } from '../../src/model/collections/tree.js';

let top: string;
let folder: string;
beforeEach(() => {
  top = fs.mkdtempSync(join(tmpdir(), 'berth-local-'));
  folder = join(top, 'dest');
  return () => fs.rmSync(top, { recursive: true });
});

let serial = 0;
/** Each file has a segment of its own that carries its content, so equal files never have equal records. */
function treeOf(files, attributes = {}) {
  const tree = emptyTree();
  for (const [path, content] of Object.entries(files))
    addFile(tree, path).push({ locator: `${serial++}`, offset: 0, length: content.length, content });
  return { ...tree, ...attributes };
}

async function fetch(tree, into) {
  for (const path of tree.directories) fs.mkdirSync(join(into, path), { recursive: true });
  for (const [path, [{ content }]] of tree.files)
    fs.writeFileSync(join(into, path), content, { mode: tree.executable?.has(path) ? 0o755 : 0o644 });
}

function write(files, into = folder) {
  for (const [path, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(into, path)), { recursive: true });
    fs.writeFileSync(join(into, path), content);
  }
}

function read(from = folder, encoding = 'utf8') {
  const paths = fs.readdirSync(from, { recursive: true }).filter((path) => fs.lstatSync(join(from, path)).isFile());
  return Object.fromEntries(paths.map((path) => [path, fs.readFileSync(join(from, path), encoding)]));
}

async function merge(files, { base, attributes, ...options } = {}) {
  const said = [];
  await mergeInto(folder, treeOf(files, attributes), fetch, {
    label: 'job',
    base: base && entriesIn(treeOf(base, { executable: new Set() })),
    onNotice: ({ kind, message }) => said.push(`${kind}: ${message.split(': ').at(-1)}`),
    ...options,
  });
  expect(fs.readdirSync(folder, { recursive: true }).filter((path) => /(^|\/)\.berth-/.test(path))).toEqual([]);
  return said;
}

const statOf = (path) => fs.lstatSync(join(folder, path));

describe('writing back to the folder that the job was given', () => {
  test.each([
    ['only the job changed it', 'old', 'job', { f: 'job' }, []],
    ['only the user changed it', 'me!', 'old', { f: 'me!' }, []],
    ['both changed it', 'me!', 'job', { f: 'me!', 'f.berth-job': 'job' }, ['conflict: f.berth-job']],
    ['both made the same change', 'new', 'new', { f: 'new' }, []],
    ['the user deleted it', null, 'old', {}, []],
    ['the user deleted what the job changed', null, 'job', { f: 'job' }, ['conflict: f']],
    ['the job deleted it', 'old', null, { f: 'old' }, ['kept: f']],
  ])('%s', async (_, local, job, files, said) => {
    write({ other: 'x', ...(local && { f: local }) });
    const fetchIt = () => merge({ other: 'x', ...(job && { f: job }) }, { base: { other: 'x', f: 'old' } });
    expect(await fetchIt()).toEqual(said);
    await fetchIt();
    expect(read()).toEqual({ other: 'x', ...files });
  });

  test('an empty folder gets every file', async () => {
    await merge({ a: '1', 'd/b': '2' }, { base: { a: '1', 'd/b': '2' } });
    expect(read()).toEqual({ a: '1', 'd/b': '2' });
  });

  test('modes stay unless the job changed them, and identical files are not touched', async () => {
    const base = { secret: '1', tool: '2', same: '3' };
    write(base);
    fs.chmodSync(join(folder, 'secret'), 0o400);
    fs.chmodSync(join(folder, 'tool'), 0o640);
    const { ino, ctimeMs } = statOf('same');
    await merge({ ...base, secret: 'new' }, { base, attributes: { executable: new Set(['tool']) } });
    expect([read().secret, statOf('secret').mode & 0o777, statOf('tool').mode & 0o777]).toEqual(['new', 0o400, 0o750]);
    expect(statOf('same')).toMatchObject({ ino, ctimeMs });
  });

  test.each([
    [['status'], []],
    [['commit', '--allow-empty', '-m', 'theirs'], ['conflict: .git.berth-job']],
  ])('git %j in the job leaves the repository as the user has it', async (command, said) => {
    const git = (cwd, ...args) =>
      execaSync('git', ['-c', 'user.name=t', '-c', 'user.email=t@example.org', ...args], { cwd }).stdout;
    write({ f: 'old' });
    for (const args of [['init'], ['add', '.'], ['commit', '-m', 'first']]) git(folder, ...args);
    const [base, job] = [read(folder, null), join(top, 'job')];
    write(base, job);
    git(job, ...command);
    write({ f: 'edited' });
    git(folder, 'commit', '-am', 'mine');
    const before = read(join(folder, '.git'));

    expect(await merge(read(job, null), { base })).toEqual(said);
    expect([read(join(folder, '.git')), read().f]).toEqual([before, 'edited']);
    if (said.length === 0) return;
    git(folder, 'fetch', './.git.berth-job');
    expect(git(folder, 'log', '--format=%s', 'FETCH_HEAD')).toBe('theirs\nfirst');
  });
});

describe('a folder of results', () => {
  test('earlier files are replaced or mentioned, and an edit during the run is kept', async () => {
    write({ model: 'old', notes: 'old', stale: 'old' });
    await sleep(30);
    const editedAfter = Date.now();
    await sleep(30);
    write({ notes: 'mine' });
    const said = await merge({ model: 'new', notes: 'new' }, { editedAfter });
    expect(said).toEqual(['conflict: notes.berth-job', 'kept: stale']);
    expect(read()).toEqual({ model: 'new', notes: 'mine', 'notes.berth-job': 'new', stale: 'old' });
  });

  test('a job that did not succeed replaces nothing', async () => {
    write({ model: 'good' });
    expect(await merge({ model: '', log: 'why' }, { keepExisting: true })).toEqual(['conflict: model.berth-job']);
    await saveFile(join(folder, 'model'), treeOf({ m: 'bad' }), fetch, { keepExisting: true, label: 'job' });
    expect(read()).toEqual({ model: 'good', 'model.berth-job': '', 'model.berth-job-2': 'bad', log: 'why' });
  });

  test('no link leads a file out of it, and an entry of another kind stays', async () => {
    const outside = join(top, 'outside');
    write({ f: 'safe' }, outside);
    write({ 'was-file': '1', 'was-folder/f': '2' }, join(top, 'real'));
    fs.symlinkSync('real', folder);
    fs.symlinkSync(outside, join(folder, 'd'));
    fs.symlinkSync(join(outside, 'f'), join(folder, 'soft'));
    fs.linkSync(join(outside, 'f'), join(folder, 'hard'));
    await merge({ 'd/f': 'a', soft: 'b', hard: 'c', 'was-file/f': 'd', 'was-folder': 'e' });
    expect(read(outside)).toEqual({ f: 'safe' });
    expect(read()).toMatchObject({
      ...{ 'd.berth-job/f': 'a', soft: 'b', hard: 'c', 'was-file': '1', 'was-folder/f': '2' },
      ...{ 'was-file.berth-job/f': 'd', 'was-folder.berth-job': 'e' },
    });
  });

  test('a mount point in it is written to, and a full disk there changes nothing', async ({ skip }) => {
    write({ a: 'old', 'small/b': 'old' });
    const small = join(folder, 'small');
    if ((await execa('mount', ['-t', 'tmpfs', '-o', 'size=64k', 'tmpfs', small], { reject: false })).failed)
      skip('needs root, to mount a file system');
    try {
      await merge({ a: 'new', 'small/b': 'new' });
      await expect(merge({ a: 'newer', 'small/b': 'x'.repeat(200_000) })).rejects.toThrow('the disk is full');
      expect([read(), fs.readdirSync(small)]).toEqual([{ a: 'new', 'small/b': 'new' }, ['b']]);
      await execa('mount', ['-o', 'remount,ro', small]);
      expect(() => checkDestination(join(small, 'new'))).toThrow('read-only');
    } finally {
      await execa('umount', [small]);
    }
  });

  test('a failed download leaves no folder behind', async () => {
    const failing = () => Promise.reject(new Error('lost'));
    await expect(mergeInto(join(folder, 'a/b'), treeOf({ f: '1' }), failing)).rejects.toThrow('lost');
    expect(fs.readdirSync(top)).toEqual([]);
  });

  test('the hidden folder of a process that has gone is removed, and that of a running one stays', async () => {
    fs.mkdirSync(folder);
    const running = makeHiddenFolder(folder);
    const gone = execa('true');
    await gone;
    fs.mkdirSync(running.replace(`-${process.pid}-`, `-${gone.pid}-`));
    await mergeInto(folder, emptyTree(), fetch);
    expect(fs.readdirSync(folder).map((name) => join(folder, name))).toEqual([running]);
  });

  test.each(['SIGINT', 'SIGTERM'])('%s during a fetch leaves no hidden folder', async (signal) => {
    const from = (name) => JSON.stringify(new URL(`../../dist/client/transfer/${name}.js`, import.meta.url));
    const program = `(await import(${from('staging')})).cleanUpOnSignals();
      const stall = () => new Promise((done) => { console.log('fetching'); setTimeout(done, 60_000); });
      await (await import(${from('local-files')})).mergeInto('.', { files: new Map(), directories: new Set() }, stall);`;
    const child = execa('node', ['--input-type=module', '-e', program], { cwd: top, reject: false });
    onTestFinished(() => void child.kill('SIGKILL'));
    child.stdout.once('data', () => child.kill(signal));
    expect([(await child).signal, fs.readdirSync(top)]).toEqual([signal, []]);
  });

  test('it is checked without being created', () => {
    write({ file: '' }, top);
    fs.symlinkSync('nowhere', join(top, 'dangling'));
    checkDestination(join(top, 'a/b/c'));
    expect(() => checkDestination(join(top, 'file/a'))).toThrow('is a file');
    expect(() => checkDestination(join(top, 'dangling/a'))).toThrow('is a link that leads nowhere');
    expect(() => checkDestination(join(top, 'a', 'n'.repeat(300)))).toThrow('too long');
    expect(fs.readdirSync(top)).toEqual(['dangling', 'file']);
  });
});

describe('names', () => {
  const nameRules = { windows: false, foldsCase: true, foldsUnicode: true };

  test.each([
    ['..\\x', '..%5Cx'],
    ['C:\\x', 'C%3A%5Cx'],
    ['a:b', 'a%3Ab'],
    ['NUL.txt', '%4EUL.txt'],
    ['.git.', '.git%2E'],
    ['.. ', '..%20'],
    ['GIT~1', 'GIT%7E1'],
  ])('on Windows %j is %j', (name, expected) => {
    const local = localPaths([name], { ...nameRules, windows: true }).get(name);
    expect([local, win32.dirname(win32.resolve('D:\\out', local))]).toEqual([expected, 'D:\\out']);
  });

  test('names that a file system takes for one are all kept', async () => {
    const files = { 'a/f': '1', A: '2', '\u00e9': '3', 'e\u0301': '4' };
    const said = await merge(files, { nameRules, attributes: { links: new Map([['A', 'a/f']]) } });
    expect(read()).toEqual({ 'a/f': '1', 'A.2': '2', '\u00e9': '3', 'e\u0301.2': '4' });
    expect(said).toEqual(['renamed: A to A.2, e\u0301 to e\u0301.2', 'renamed: A']);
  });

  test('a link stays a link, and a name that is too long is cut', async () => {
    await merge({ 'd/f': '1', 'l/f': '1' }, { attributes: { links: new Map([['l', 'd']]) } });
    expect(fs.readlinkSync(join(folder, 'l'))).toBe('d');
    await merge({ ['n'.repeat(300)]: 'long' });
    expect(Object.values(read())).toContain('long');
  });

  test('an existing .GIT is not written to', async () => {
    write({ '.GIT/config': 'mine' });
    await merge({ '.GIT/config': 'theirs' });
    expect(read()).toEqual({ '.GIT/config': 'mine', '.GIT.berth-job/config': 'theirs' });
  });
});
