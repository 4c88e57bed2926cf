import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatManifest, parseManifest, portableDataHash } from '../../../src/model/collections/manifest.js';
import { manifestOf, planBlocks } from '../../../src/model/collections/packing.js';
import { subtree } from '../../../src/model/collections/tree.js';
import vectors from '../../fixtures/manifest-vectors.json';

const FOO = 'acbd18db4cc2f85cedef654fccc4a4d8+3';

/** Packs files that are held in memory, and returns the manifest with the blocks. */
function pack(contents, directories = []) {
  const files = [...contents].map(([path, content]) => ({ path, size: content.length, location: path }));
  const stored = new Map();
  const blocks = planBlocks(files).map((block) => {
    const bytes = Buffer.concat(
      block.pieces.map(({ file, offset, length }) => contents.get(file.path).subarray(offset, offset + length)),
    );
    const locator = `${createHash('md5').update(bytes).digest('hex')}+${bytes.length}`;
    stored.set(locator, bytes);
    return { ...block, locator };
  });
  return { manifest: manifestOf({ files, directories }, blocks), stored };
}

const hashOf = (files, directories?) =>
  portableDataHash(
    pack(new Map(Object.entries(files).map(([path, text]) => [path, Buffer.from(text)])), directories).manifest,
  );

describe('known manifests', () => {
  test.each(vectors)('$tree has its hash, and is already in normal form', ({ manifest, pdh }) => {
    expect(portableDataHash(manifest)).toBe(pdh);
    expect(formatManifest(parseManifest(manifest))).toBe(manifest);
  });

  test.each([
    [0, {}],
    [1, { foo: 'foo' }],
    [2, { e: '' }],
    [3, { 'sub/c': 'baz', z: '', b: 'bar', a: 'foo' }],
    [5, { a: 'foo', b: 'bar' }],
    [6, { 'my dir/a:b\\é.txt': 'foo' }],
    [7, {}, ['d']],
    [9, { 'a-x/f': 'foo', 'a/b/f': 'foo', 'B/f': 'foo' }],
  ])('packing gives vector %i', (index, files, directories?) => {
    expect(hashOf(files, directories)).toBe(vectors[index].pdh);
  });

  test('a file one byte over the block size takes two blocks', () => {
    expect(hashOf({ big: Buffer.alloc(2 ** 26 + 1) })).toBe(vectors[10].pdh);
  });

  test('signatures do not change the hash', () => {
    expect(portableDataHash(`. ${FOO}+A${'0'.repeat(40)}@12345678 0:3:foo\n`)).toBe(vectors[1].pdh);
  });
});

test('a large file keeps its blocks when a neighbour changes', () => {
  const large = Buffer.alloc(2 ** 23, 'x');
  const blocksWith = (text) => [
    ...pack(
      new Map([
        ['a', Buffer.from(text)],
        ['b', large],
      ]),
    ).stored.keys(),
  ];
  expect(blocksWith('one')[1]).toBe(blocksWith('other')[1]);
});

test('a path that is repeated appends, and a name may hold slashes and colons', () => {
  const { files } = parseManifest(`. ${FOO} 0:1:d/a:b 2:1:d/a:b\n`);
  expect(files.get('d/a:b')).toEqual([
    { locator: FOO, offset: 0, length: 1 },
    { locator: FOO, offset: 2, length: 1 },
  ]);
});

test('a subtree takes the folder and not its namesakes', () => {
  const tree = parseManifest(`./a ${FOO} 0:3:f\n./ab ${FOO} 0:3:g\n`);
  expect([...subtree(tree, '/a').files.keys()]).toEqual(['f']);
  expect([...subtree(tree, '/ab/g').files.keys()]).toEqual(['g']);
});

test.each([
  [`. ${FOO} 0:3:foo`, 'must end with a newline'],
  [`./.. ${FOO} 0:3:foo\n`, 'must start with'],
  [`/etc ${FOO} 0:3:foo\n`, 'must start with'],
  [`. ${FOO} 0:3:../foo\n`, 'bad file entry'],
  [`. ${FOO} 0:3:\\056\\056\\057foo\n`, 'bad file entry'],
  [`. ${FOO} 0:3:/foo\n`, 'bad file entry'],
  [`. ${FOO} 0:3:a\\000b\n`, 'bad file entry'],
  [`. ${FOO} 0:3:\\377\n`, 'bad file entry'],
  [`. ${FOO} 1:3:foo\n`, 'reaches past its blocks'],
  [`. ${FOO}\n`, 'at least one file'],
  ['. 0:0:foo\n', 'at least one block'],
  [`. ${FOO.slice(0, 32)}+67108865 0:1:a\n`, 'larger than 64 MiB'],
  [`. ${FOO} 0:3:a 0:3:a/b\n`, 'both a file and a folder'],
])('refuses %j', (manifest, message) => {
  expect(() => parseManifest(manifest)).toThrow(message);
});

const name = fc
  .oneof(
    fc.string({ unit: 'binary', minLength: 1, maxLength: 6 }),
    fc.constantFrom('a', 'b', 'a b', '\\056', FOO, '0:0:x', '\n'),
  )
  .filter((text) => !/[/\0]/.test(text) && text !== '.' && text !== '..');
const path = fc.array(name, { minLength: 1, maxLength: 4 }).map((parts) => parts.join('/'));

test('any tree survives the round trip, and packs the same in any order', () => {
  const entries = fc.uniqueArray(fc.tuple(path, fc.option(fc.uint8Array({ maxLength: 20 }))), {
    selector: ([at]) => at,
  });
  fc.assert(
    fc.property(entries, (all) => {
      const leaves = all.filter(([at]) => !all.some(([other]) => other.startsWith(`${at}/`)));
      const contents = new Map(leaves.flatMap(([at, bytes]) => (bytes ? [[at, Buffer.from(bytes)]] : [])));
      const folders = leaves.flatMap(([at, bytes]) => (bytes ? [] : at));
      const { manifest, stored } = pack(contents, folders);

      const tree = parseManifest(manifest);
      const read = (segments) =>
        Buffer.concat(
          segments.map(({ locator, offset, length }) => stored.get(locator).subarray(offset, offset + length)),
        );
      expect(new Map([...tree.files].map(([at, segments]) => [at, read(segments)]))).toEqual(contents);
      expect([...tree.directories]).toEqual(expect.arrayContaining(folders));
      expect(pack(new Map([...contents].reverse()), folders.toReversed()).manifest).toBe(manifest);
    }),
    { seed: 1, numRuns: 500 },
  );
});
