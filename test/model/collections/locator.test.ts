import { expect, test } from 'vitest';
import { EMPTY_BLOCK, LOCATOR_PATTERN, LocatorSigner } from '../../../src/model/collections/locator.js';

const BLOCK = 'acbd18db4cc2f85cedef654fccc4a4d8+3';
const NOW = Date.parse('2030-01-01');
const signer = new LocatorSigner('key', () => NOW);
const signed = signer.sign(BLOCK, 'alice');

test('a signed locator is well formed and lets its reader in', () => {
  expect(signed).toMatch(LOCATOR_PATTERN);
  expect(signer.permits(signed, 'alice')).toBe(true);
  expect(signer.permits(EMPTY_BLOCK, 'anyone')).toBe(true);
});

test.each([
  ['no signature', signer, BLOCK, 'alice'],
  ['another reader', signer, signed, 'bob'],
  ['another block', signer, signed.replace(/^a/, 'b'), 'alice'],
  ['another size', signer, signed.replace('+3+', '+4+'), 'alice'],
  ['a later expiry', signer, signed.replace(/@./, '@f'), 'alice'],
  ['another key', new LocatorSigner('other', () => NOW), signed, 'alice'],
  ['fifteen days on', new LocatorSigner('key', () => NOW + 15 * 86_400_000), signed, 'alice'],
])('%s is not permission', (_, checker, locator, reader) => {
  expect(checker.permits(locator, reader)).toBe(false);
});
