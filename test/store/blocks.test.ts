import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { testStore } from '../support/store.js';

/** The pair that Wang and Yu published in 2004. */
const COLLIDING = [
  'd131dd02c5e6eec4693d9a0698aff95c2fcab58712467eab4004583eb8fb7f8955ad340609f4b30283e488832571415a085125e8f7cdc99fd91dbdf280373c5bd8823e3156348f5bae6dacd436c919c6dd53e2b487da03fd02396306d248cda0e99f33420f577ee8ce54b67080a80d1ec69821bcb6a8839396f9652b6ff72a70',
  'd131dd02c5e6eec4693d9a0698aff95c2fcab50712467eab4004583eb8fb7f8955ad340609f4b30283e4888325f1415a085125e8f7cdc99fd91dbd7280373c5bd8823e3156348f5bae6dacd436c919c6dd53e23487da03fd02396306d248cda0e99f33420f577ee8ce54b67080280d1ec69821bcb6a8839396f965ab6ff72a70',
].map((hex) => Buffer.from(hex, 'hex'));

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const foo = Buffer.from('foo');

test('a second block with the same MD5 is refused, and the first stays', async () => {
  const { blocks } = await testStore();
  const locator = await blocks.put([COLLIDING[0]], 'alice');
  await expect(blocks.put([COLLIDING[1]], 'alice')).rejects.toThrow('MD5 collision');
  expect(await blocks.sentBefore(sha256(COLLIDING[1]), 'alice')).toBeUndefined();
  expect(readFileSync((await blocks.soundFile(locator)).path)).toEqual(COLLIDING[0]);
});

test('a block counts as sent only for the one who sent it', async () => {
  const { blocks } = await testStore();
  const locator = await blocks.put([foo], 'alice');
  expect(await blocks.sentBefore(sha256(foo), 'alice')).toBe(locator);
  expect(await blocks.sentBefore(sha256(foo), 'bob')).toBeUndefined();
});

test('a block that is not what it claims, or is too large, leaves nothing behind', async () => {
  const { blocks, folder } = await testStore();
  await expect(blocks.put([foo], 'alice', { sha256: sha256('bar') })).rejects.toThrow('does not match its hash');
  await expect(blocks.put([Buffer.alloc(2 ** 26), foo], 'alice')).rejects.toThrow('at most 64 MiB');
  expect(readdirSync(join(folder, 'blocks'), { recursive: true })).toEqual(['incoming']);
});

test('a damaged block is never served, and sending it again mends it', async () => {
  const { blocks, folder } = await testStore();
  const locator = await blocks.put([foo], 'alice');
  writeFileSync(join(folder, 'blocks', sha256(foo).slice(0, 2), sha256(foo)), 'f00');
  await expect(blocks.soundFile(locator)).rejects.toThrow('damaged');
  expect(await blocks.sentBefore(sha256(foo), 'alice')).toBeUndefined();
  await blocks.put([foo], 'alice');
  expect(readFileSync((await blocks.soundFile(locator)).path)).toEqual(foo);
});
