import { expect, test } from 'vitest';
import { selectionOf } from '../../../src/model/collections/glob.js';

test.each([
  ['*.txt', ['a.txt', '.txt', 'é.txt'], ['d/a.txt', 'a.txt.gz']],
  ['d', ['d'], ['d/a']],
  ['d/**', ['d', 'd/a', 'd/e/f'], ['dd/a']],
  ['**/x', ['x', 'a/b/x'], ['x/y']],
  ['./a?c', ['abc', 'a😀c'], ['ac', 'a/c']],
  ['[a-c]1', ['b1'], ['d1']],
  ['[!a-c]1', ['d1'], ['b1']],
  ['[^a]', ['b'], ['a']],
  ['a (1)|{b,c}+[', ['a (1)|{b,c}+['], ['a 1', 'b']],
  ['a\\*', ['a*'], ['ab']],
  [`${'*a'.repeat(100)}b`, [], ['a'.repeat(255)]],
])('%s', (glob, kept, left) => {
  expect([...kept, ...left].filter(selectionOf([glob]).keeps)).toEqual(kept);
});

test('only folders that could hold a match are entered', () => {
  expect(['a', 'a/b', 'a/b/c', 'b'].filter(selectionOf(['a/*']).reaches)).toEqual(['a', 'a/b']);
});
