import { expect, test } from 'vitest';
import { stampLines } from '../../../src/model/requests/stamped-log.js';

const stamp = (text, size = text.length) =>
  stampLines(
    Buffer.from(text),
    [
      [0, 'T1'],
      [4, 'T2'],
    ],
    { name: 'stdout', size },
  );

test('each line gets the time at which its first byte arrived', () => {
  expect(stamp('a\nbcd\n\ne')).toBe('T1 a\nT1 bcd\nT2 \nT2 e\n');
});

test('a carriage return starts a stamped line too', () => {
  expect(stamp('1%\r2%\r\n')).toBe('T1 1%\nT1 2%\n');
});

test('says where the rest of a long log is', () => {
  expect(stamp('a\n', 100)).toBe('T1 a\nT2 [berth: the rest is in the file "stdout"]\n');
});
