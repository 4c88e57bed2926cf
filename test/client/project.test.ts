import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { listInput, listProject, seldomMeantNotice } from '../../src/client/project/select.js';
import { commitAll, git, writeFiles } from '../support/folders.js';
import { temporaryFolder } from '../support/store.js';

const folderOf = (files) => writeFiles(temporaryFolder(), files);
const pathsOf = async (folder, options?) => (await listProject(folder, options)).listing.paths;
afterEach(() => vi.unstubAllEnvs());

describe('a project in git', () => {
  test('has tracked and new files, but none that is ignored or deleted', async () => {
    const folder = commitAll(folderOf({ '.gitignore': '*.log\n', a: '', gone: '', 'src/b': '' }));
    const commit = git(folder, 'rev-parse', 'HEAD');
    expect((await listProject(folder)).git).toEqual({ commit, dirty: false });
    writeFiles(folder, { 'x.log': '', 'kept.log': '', 'é "\n*': '', '-n': '' });
    git(folder, 'add', '-f', 'kept.log');
    rmSync(join(folder, 'gone'));
    const { listing, git: state } = await listProject(folder);
    expect(listing.paths).toEqual(['-n', '.gitignore', 'a', 'kept.log', 'src/b', 'é "\n*']);
    expect(state).toEqual({ commit, dirty: true });
    expect(await listProject(join(folder, 'src'))).toMatchObject({ listing: { paths: ['b'] }, git: { dirty: false } });
  });

  test('keeps its fingerprint through the first commit', async () => {
    const folder = folderOf({ b: '1', a: '2' });
    git(folder, 'init');
    git(folder, 'add', 'b');
    const before = await listProject(folder);
    expect(before.git).toEqual({ commit: null, dirty: true });
    expect((await listProject(commitAll(folder))).listing.fingerprint()).toBe(before.listing.fingerprint());
  });

  test('takes in submodules and nested repositories, and mentions a submodule that is not checked out', async () => {
    const folder = commitAll(folderOf({ a: '' }));
    git(folder, 'submodule', 'add', commitAll(folderOf({ '.gitignore': 'junk', lib: '' })), 'sub');
    commitAll(folder);
    writeFiles(folder, { 'sub/junk': '', 'nested/n': '' });
    git(join(folder, 'nested'), 'init');
    expect(await pathsOf(folder)).toEqual([
      '.gitmodules',
      'a',
      'nested',
      'nested/n',
      'sub',
      'sub/.gitignore',
      'sub/lib',
    ]);
    const worktree = join(temporaryFolder(), 'tree');
    git(folder, 'worktree', 'add', worktree);
    const { listing, notices } = await listProject(worktree);
    expect(listing.paths).toEqual(['.gitmodules', 'a', 'sub']);
    expect(notices).toEqual([expect.stringContaining('submodule sub is not checked out')]);
  });

  test('lacks what a sparse checkout lacks', async () => {
    const folder = commitAll(folderOf({ 'in/a': '', 'out/b': '' }));
    git(folder, 'sparse-checkout', 'set', 'in');
    expect(await pathsOf(folder)).toEqual(['in/a']);
  });

  test('is not made dirty by its destination or by temporaries, and sends neither', async () => {
    const folder = commitAll(folderOf({ a: '', '.berthignore': 'big/\n', 'big/file': '' }));
    writeFiles(folder, { 'runs/1/r': '', '.berth-a1b2c3/part': '' });
    expect(await listProject(folder, { destination: join(folder, 'runs/1') })).toMatchObject({
      listing: { paths: ['.berthignore', 'a'] },
      git: { dirty: false },
    });
  });

  test('counts as outside git if the repository around it ignores it', async () => {
    const folder = writeFiles(commitAll(folderOf({ '.gitignore': 'scratch\n' })), { 'scratch/a': '' });
    expect(await listProject(join(folder, 'scratch'))).toMatchObject({ listing: { paths: ['a'] }, git: undefined });
  });

  test('follows its ignore files, and says so, if git is missing', async () => {
    const folder = commitAll(folderOf({ '.gitignore': 'x', a: '', x: '' }));
    vi.stubEnv('PATH', temporaryFolder());
    const { listing, notices } = await listProject(folder);
    expect([listing.paths, notices]).toEqual([['.gitignore', 'a'], [expect.stringContaining('git is not installed')]]);
  });

  test("fails with git's message if git refuses it", async () => {
    const folder = commitAll(folderOf({ a: '' }));
    vi.stubEnv('GIT_TEST_ASSUME_DIFFERENT_OWNER', '1');
    vi.stubEnv('GIT_CONFIG_GLOBAL', '/dev/null');
    vi.stubEnv('GIT_CONFIG_NOSYSTEM', '1');
    await expect(listProject(folder)).rejects.toThrow(/git cannot list .*safe\.directory/s);
  });

  test('refuses a name that is not UTF-8', async () => {
    const folder = commitAll(folderOf({ a: '' }));
    writeFileSync(Buffer.from(`${folder}/caf\xe9`, 'latin1'), '');
    await expect(listProject(folder)).rejects.toThrow('is not UTF-8');
  });
});

test('a project outside git follows nested ignore files and the defaults', async () => {
  const folder = folderOf({
    '.gitignore': '*.log\nbuild/\n',
    '.berthignore': '!keep.log\n.gitignore\n.berthignore\n',
    '[a]/.gitignore': '!build/\n/top\n',
    ...Object.fromEntries(
      ['.env', '.venv/x', 'x.log', 'keep.log', 'build/x', '[a]/build/x', '[a]/top', '[a]/build/top'].map((path) => [
        path,
        '',
      ]),
    ),
  });
  expect(await pathsOf(folder)).toEqual(['[a]', '[a]/build', '[a]/build/top', '[a]/build/x', 'keep.log']);
});

describe('an input', () => {
  const text = '# secrets\r\n.berthignore\r\né.key \r\n';
  test.each([
    ['CRLF', Buffer.from(text)],
    ['a byte-order mark', Buffer.from('\uFEFFé.key\n.berthignore')],
    ['UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['big-endian UTF-16 with no mark', Buffer.from(text, 'utf16le').swap16()],
  ])('obeys a .berthignore with %s', (_, bytes) => {
    expect(listInput(folderOf({ '.berthignore': bytes, 'é.key': '', a: '' })).paths).toEqual(['a']);
  });

  test('refuses a pattern in a code page, by its line', () => {
    expect(() => listInput(folderOf({ '.berthignore': Buffer.from(text, 'latin1') }))).toThrow(
      '.berthignore:3: is not',
    );
  });

  test('obeys --exclude over .berthignore, and does not read .gitignore', () => {
    const folder = folderOf({ '.gitignore': 'a', '.berthignore': '!b', a: '', b: '', 'd/b': '', 'd/e': '' });
    expect(listInput(folder, { exclude: ['./b', '.*', 'e'] }).paths).toEqual(['a', 'd', 'd/b']);
  });

  test('is the same before and after its destination is made, unless it is the destination', () => {
    const folder = folderOf({ a: '' });
    const options = { destination: join(folder, 'runs', '1') };
    const before = listInput(folder, options).fingerprint();
    writeFiles(folder, { 'runs/1/r': '' });
    expect(listInput(folder, options).fingerprint()).toBe(before);
    expect(listInput(folder, { destination: folder }).paths).toContain('runs/1/r');
  });

  test('changes its fingerprint with what a link leads to, and with an empty folder', () => {
    const [folder, outside] = [folderOf({}), folderOf({ 'deep/x': '1' })];
    symlinkSync(outside, join(folder, 'link'));
    symlinkSync(outside, join(outside, 'loop'));
    const seen = [listInput(folder).fingerprint()];
    writeFiles(outside, { 'deep/x': '22' });
    seen.push(listInput(folder).fingerprint());
    mkdirSync(join(folder, 'empty'));
    expect(new Set([...seen, listInput(folder).fingerprint()]).size).toBe(3);
  });

  test('gets one notice for .git, a virtual environment and .env', () => {
    const folder = folderOf({ '.git/HEAD': '', 'py/pyvenv.cfg': '', 'app/.env': '', '.env.example': '' });
    expect(seldomMeantNotice([listInput(folder)]).replaceAll(`${folder}/`, '')).toMatch(
      /^sending .git, app\/.env, py too/,
    );
    expect(seldomMeantNotice([listInput(folder, { exclude: ['.git', 'py', '.env'] })])).toBeUndefined();
  });
});
