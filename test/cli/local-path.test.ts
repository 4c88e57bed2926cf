import { homedir } from 'node:os';
import { posix, win32 } from 'node:path';
import { expect, test } from 'vitest';
import { isSpelledAsPath, withHome } from '../../src/cli/local-path.js';
import { sourceAndPath, splitSpec } from '../../src/cli/mount-spec.js';
import { defaultHome } from '../../src/client/local/home.js';

test.each([
  'C:\\data',
  'C:/data',
  'c:\\',
  'C:',
  'D:data',
  '..\\my data\\a.txt',
  '\\\\server\\share\\data',
  '//server/share/data',
  '\\\\?\\C:\\data',
  '//?/C:/data',
  '\\data',
])('on Windows %s is a local path, and can be mounted', (local) => {
  expect(sourceAndPath('--in', `${local}:/in/:rw`, win32)).toEqual({ local, path: '/in', writable: true });
  expect(isSpelledAsPath(local, win32)).toBe(true);
});

test.each(['C:/data', 'C:\\data', '//?/C:/data'])("on Windows the drive's colon in %s separates nothing", (spec) => {
  expect(splitSpec(spec, win32)).toEqual({ local: '', path: spec });
  expect(() => sourceAndPath('--secret', spec, win32)).toThrow('expected SRC:/path');
});

test('elsewhere one letter is a name like any other', () => {
  expect(splitSpec('C:/data', posix)).toEqual({ local: 'C', path: '/data' });
  expect(['C:x', '\\x', 'job/a'].filter((text) => isSpelledAsPath(text, posix))).toEqual([]);
  expect(isSpelledAsPath('job/a', win32)).toBe(false);
});

test('a tilde is the home folder only before a separator', () => {
  expect(withHome('~\\data', win32)).toBe(`${homedir()}\\data`);
  expect([withHome('~\\data', posix), withHome('~data', win32)]).toEqual(['~\\data', '~data']);
  expect(sourceAndPath('--in', '~/data:/in').local).toBe(`${homedir()}/data`);
});

const WINDOWS = {
  platform: 'win32',
  env: { LOCALAPPDATA: 'C:\\Users\\me\\AppData\\Local' },
  userHome: () => 'C:\\Users\\me',
};
const RELEASED = 'C:\\Users\\me\\.local\\share\\berth';

test.each([
  ['on Windows', WINDOWS, 'C:\\Users\\me\\AppData\\Local\\berth'],
  ['on Windows, where 0.1.0 made one,', { ...WINDOWS, exists: (path) => path === RELEASED }, RELEASED],
  ['on macOS', { platform: 'darwin', env: {}, userHome: () => '/Users/me' }, '/Users/me/.local/share/berth'],
  ['with XDG_DATA_HOME', { ...WINDOWS, env: { ...WINDOWS.env, XDG_DATA_HOME: 'D:\\x' } }, 'D:\\x\\berth'],
])('%s the home is in its usual place', (_, machine, home) => {
  expect(defaultHome(machine)).toBe(home);
});
