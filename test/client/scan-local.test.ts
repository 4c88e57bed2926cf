import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { onlyPaths, scanLocal } from '../../src/client/transfer/scan-local.js';
import { attributesOf, parseTree } from '../../src/model/collections/attributes.js';
import { manifestOf, planBlocks } from '../../src/model/collections/packing.js';
import { subtree } from '../../src/model/collections/tree.js';
import { temporaryFolder } from '../support/store.js';

/** Packs a folder. A value that starts with `->` makes a link, and `..` in a path leads beside the folder. */
async function pack(entries, filter?) {
  const root = join(temporaryFolder(), 'root');
  for (const [path, value] of Object.entries<string>(entries)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    if (value.startsWith('->')) symlinkSync(value.slice(2), join(root, path));
    else writeFileSync(join(root, path), value);
  }
  const notices = [];
  const source = await scanLocal(root, { filter, onNotice: ({ message }) => notices.push(message) });
  const blocks = planBlocks(source.files).map((block, n) => ({
    ...block,
    locator: `${`${n}`.repeat(32)}+${block.size}`,
  }));
  const tree = parseTree(manifestOf(source, blocks), attributesOf(source));
  const bytes = blocks.reduce((total, { size }) => total + size, 0);
  return { tree, bytes, notices, files: [...tree.files.keys()].sort(), links: Object.fromEntries(tree.links ?? []) };
}

test('a Hugging Face cache is read once, and its snapshot alone is files', async () => {
  const { tree, bytes, links } = await pack({
    'blobs/1': 'weights',
    'blobs/2': '{}',
    'snapshots/v/model': '->../../blobs/1',
    'snapshots/v/config': '->../../blobs/2',
  });
  expect([bytes, Object.keys(links).length]).toEqual([9, 2]);
  const snapshot = subtree(tree, '/snapshots/v');
  expect([snapshot.files.get('config'), snapshot.links.size]).toEqual([tree.files.get('blobs/2'), 0]);
});

test.each([
  ['to a folder', { 'd/f': 'x', 'd/g': '->f', l: '->./d/' }, { 'd/g': 'f', l: './d/' }, ['d/f', 'd/g', 'l/f', 'l/g']],
  ['that dangles', { 'd/l': '->gone' }, { 'd/l': 'gone' }, []],
  ['to itself', { l: '->l' }, { l: 'l' }, []],
  ['to the folder above', { 'd/up': '->..', l: '->d' }, { 'd/up': '..', l: 'd' }, []],
  ['to a file outside', { '../f': 'x', l: '->../f', m: '->l' }, { m: 'l' }, ['l', 'm']],
  ['that leaves and comes back', { f: 'x', l: '->../root/f' }, {}, ['f', 'l']],
  ['with ".." after a name', { 'd/f': 'x', l: '->d/../d/f' }, {}, ['d/f', 'l']],
  ['in a folder outside', { '../o/f': 'x', '../o/g': '->f', l: '->../o' }, { 'l/g': 'f' }, ['l/f', 'l/g']],
  ['that leaves a folder outside', { '../f': 'x', '../o/g': '->../f', l: '->../o' }, {}, ['l/g']],
])('a link %s', async (_, entries, links, files) => {
  const { tree, ...packed } = await pack(entries);
  expect(packed).toEqual({ links, files, notices: [], bytes: Math.min(files.length, 1) });
});

test('a link that dangles outside is left out with a notice', async () => {
  const { files, links, notices } = await pack({ f: 'x', l: '->../gone' });
  expect([files, links, notices]).toEqual([['f'], {}, [expect.stringContaining('left out "l"')]]);
});

test('no link brings in what the filter refuses', async () => {
  const entries = { '.env': 'secret', 'd/key': 'secret', 'd/f': 'x', config: '->.env', l: '->d' };
  expect(await pack(entries, onlyPaths(['d/f', 'config', 'l']))).toMatchObject({
    files: ['d/f', 'l/f'],
    links: { config: '.env', l: 'd' },
    bytes: 1,
  });
});

test('a part that is named through a link keeps its own links', async () => {
  const { tree } = await pack({ 'run/f': 'x', 'run/g': '->f', latest: '->run' });
  expect([...subtree(tree, '/latest').links]).toEqual([['g', 'f']]);
});

test.each([
  [{ l: '/etc' }, 'stay within'],
  [{ 'd/l': '../..' }, 'stay within'],
  [{ 'd/up': '..', l: 'd/up/..' }, 'only at its start'],
  [{ d: '.', 'd/l': '..' }, 'not in a real folder'],
  [{ 'none/l': 'f' }, 'not in a real folder'],
  [{ '../l': 'f' }, 'not in a real folder'],
])('the links %j are refused', (targets, message) => {
  const links = Object.entries(targets).map(([path, target]) => ({ path, target }));
  const manifest = './d d41d8cd98f00b204e9800998ecf8427e+0 0:0:f\n';
  expect(() => parseTree(manifest, { links, executable: [] })).toThrow(message);
});
