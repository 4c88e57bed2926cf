import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { testStore } from '../support/store.js';

test('repeats and gaps change nothing, and a follower reads on through the sealing', async () => {
  const s = await testStore();
  const request = await s.submit();
  await s.start(request);
  const uuid = request.container_uuid;
  const append = (offset, content) => s.logs.append(uuid, 'stdout', offset, Buffer.from(content), false);
  const read = (offset, follow) => text(s.logs.read(uuid, 'stdout', offset, follow, new AbortController().signal));

  const followed = read(0, true);
  expect(await Promise.all([append(0, 'abc'), append(0, 'abc'), append(9, 'gap'), append(1, 'bcde')])).toEqual([
    3, 3, 3, 5,
  ]);
  expect(await read(2, false)).toBe('cde');
  await s.exit(request);
  expect(await followed).toBe('abcde');
  expect(await read(2, false)).toBe('cde');
});
