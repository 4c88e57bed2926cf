import { expect, test } from 'vitest';
import { remoteHostOf } from '../../../src/model/requests/git.js';

test.each([
  ['https://Git.example.org/a/b.git', 'git.example.org'],
  ['git@git.example.org:a/b.git', 'git.example.org'],
  ['git://127.0.0.1:9418/a', '127.0.0.1:9418'],
  ['https://git.example.org@other.example/a', 'other.example'],
  ['https://git.example.org\\@other.example/a', undefined],
  ['ssh://-oProxyCommand=x/a', undefined],
  ['file:///srv/a', undefined],
  ['/srv/a', undefined],
  ['ext::sh -c id', undefined],
])('the host of %s is %s', (url, host) => {
  expect(remoteHostOf(url)).toBe(host);
});
