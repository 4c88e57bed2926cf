import { text } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { testStore } from '../support/store.js';

// A large block is hashed in a thread, which can load only built code.
vi.mock('../../src/store/digests.js', () => import('../../dist/store/digests.js'));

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

test.each([
  ['that its stamped copy covers', 10],
  ['past the stamped copy', 9 * 2 ** 20],
])('a log %s has the same times and tail, live and sealed', async (_, length) => {
  const s = await testStore();
  const request = await s.submit();
  await s.start(request);
  const [uuid, { signal }] = [request.container_uuid, new AbortController()];
  const parts = [`a\rb\r\n${'x'.repeat(length)}\n`, '\nlast\n'];
  await s.logs.append(uuid, 'stdout', 0, Buffer.from(parts[0]), false);
  // Past the stamped copy, only one arrival a second is noted.
  const later = new Date(Date.parse(s.db.now()) + 5000).toISOString().replace('Z', '000000Z');
  vi.spyOn(s.db, 'now').mockReturnValueOnce(later);
  await s.logs.append(uuid, 'stdout', parts[0].length, Buffer.from(parts[1]), false);

  async function look() {
    const timed = new Map();
    for await (const { time, bytes } of s.logs.readTimed(uuid, 'stdout', 2, false, signal))
      timed.set(time, (timed.get(time) ?? 0) + bytes.length);
    const tails = await Promise.all([0, 1, 2, 3, 4, 99].map((n) => s.logs.tailOffset(uuid, 'stdout', n, signal)));
    return { timed: [...timed], tails };
  }
  const [live, end] = [await look(), parts[0].length];
  expect(live).toEqual({
    timed: [
      [expect.any(String), end - 2],
      [later, 6],
    ],
    tails: [end + 6, end + 1, end, 5, 0, 0],
  });
  await s.exit(request);
  expect(await look()).toEqual(live);
});
