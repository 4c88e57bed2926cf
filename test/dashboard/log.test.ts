import { expect, test } from 'vitest';
import { LogPage, PAGE_ROWS } from '../../src/dashboard/log-page.js';
import { Screen } from '../../src/dashboard/screen.js';

const linesOf = ({ rows }) => rows.map(({ characters }) => characters.join('').trimEnd());
const readerOf = (log) => async (offset, length) => {
  const bytes = log().subarray(offset, offset + length);
  return { bytes, size: log().length };
};

test.each([
  ['a carriage return overwrites', 'abcdef\r12\r\nnext', ['12cdef', 'next']],
  ["tqdm's nested bars", '\ra 0%\n\rb 0%\x1b[A\n\rb █ 9%\x1b[A\ra 5%', ['a 5%', 'b █ 9%']],
  ["rich's live display", '\x1b[?25llong 1\nlong 2\r\x1b[2K\x1b[1A\x1b[2Ka\nb\n\x1b[?25h', ['a', 'b', '']],
  ['erasing to the right and the left', 'abcdef\b\b\x1b[K\nabcdef\x1b[3G\x1b[1K', ['abcd', '   def']],
  ['erasing below', 'a\nb\nc\x1b[2F\x1b[Jd', ['d']],
  ['clearing the screen keeps the log', 'a\n\x1b[2J\x1b[Hb', ['a', 'b']],
  ['tabs, titles, links and bells', 'a\tb\x1b]0;title\x07\x1b]8;;http://x\x1b\\c\x1b(B\x07', ['a       bc']],
  ['moves past the edges', '\x1b[9Aa\x1b[9B\x1b[99Db\x1b[999999Cc', [`b${' '.repeat(299)}c`]],
  ['an escape that never ends', 'a\x1b]8;b\nc', ['a]8;b', 'c']],
  ['a very long line', 'x'.repeat(2001), ['x'.repeat(2000), 'x']],
])('%s, however the bytes are cut', (_, text, lines) => {
  const bytes = Buffer.from(text);
  const [whole, bytewise] = [new Screen(0), new Screen(0)];
  whole.write(bytes);
  for (const byte of bytes) bytewise.write(Uint8Array.of(byte));
  expect([linesOf(whole), linesOf(bytewise)]).toEqual([lines, lines]);
});

test('a colour lasts over line ends until it is reset', () => {
  const screen = new Screen(0);
  screen.write(Buffer.from('a\x1b[31mb\n\x1b[1mc\x1b[0md'));
  expect(screen.rows.map(({ styles }) => styles)).toEqual([
    ['', '\x1b[31m'],
    ['\x1b[31m\x1b[1m', ''],
  ]);
});

test('paging forwards or backwards shows every line once', async () => {
  const lines = Array.from({ length: 3500 }, (_, index) => `é ${index} ${'x'.repeat(index % 300)}`.trim());
  const log = Buffer.from(`${lines.join('\n')}\n`);
  const read = readerOf(() => log);
  const [forwards, backwards] = [[], []];
  for (let offset = 0; offset < log.length; ) {
    const page = await LogPage.at({ kind: 'from', offset }, read);
    forwards.push(...linesOf(page.screen).filter(Boolean));
    offset = page.screen.end;
  }
  for (let offset = log.length; offset > 0; ) {
    const page = await LogPage.at({ kind: 'before', offset }, read);
    backwards.unshift(...linesOf(page.screen).filter(Boolean));
    offset = page.start;
  }
  expect([forwards, backwards]).toEqual([lines, lines]);
  const { screen } = await LogPage.at({ kind: 'match', offset: log.indexOf('é 2000 ') }, read);
  expect(screen.marked.characters.join('')).toBe(lines[2000]);
});

test('a page of a huge progress bar reads only the end, and a followed page stays small', async () => {
  let log = Buffer.from(`${'\r 50%|█████     |'.repeat(400_000)}\r100%`);
  const read = readerOf(() => log);
  const page = await LogPage.at({ kind: 'end' }, read);
  expect(linesOf(page.screen)).toEqual(['100%|█████     |']);
  expect(log.length - page.start).toBeLessThanOrEqual(2 ** 22);
  for (const count of [5000, 100_000]) {
    log = Buffer.concat([log, Buffer.from(`${'\nline'.repeat(count)}\nlast ${count}`)]);
    await page.follow();
    expect([page.screen.rows.length, linesOf(page.screen).at(-1)]).toEqual([PAGE_ROWS, `last ${count}`]);
  }
});
