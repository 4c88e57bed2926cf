import * as fs from 'node:fs';
import { join, win32 } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { copyEnds } from '../../dist/cli/copy-ends.js';
import { hostBlock, withInclude, withoutInclude } from '../../dist/cli/ssh/config.js';
import { CLI } from '../../scripts/lib/project.js';
import { ensureSshClients } from '../../scripts/lib/unpacked.js';
import { temporaryFolder } from '../support/store.js';

ensureSshClients();

const MINE = 'ServerAliveInterval 7\n\nHost lab\n  HostName lab.example\nHost *\n  User ann\n  ProxyJump gate';
const berth = (HOME, ...args) => execa('node', [CLI, 'ssh-config', ...args], { env: { HOME }, reject: false });

test.each([
  ['no last newline', Buffer.from(MINE)],
  ['CRLF and a byte-order mark', Buffer.from(`\ufeff${MINE.replaceAll('\n', '\r\n')}`)],
  ['Latin-1', Buffer.from(`# caf\xe9\n${MINE}`, 'latin1')],
  ['a blank first line', Buffer.from(`\n${MINE}`)],
])('a config with %s gets the Include once, and is restored to the byte', (_, config) => {
  const added = withInclude(config);
  expect(String(added)).toMatch(/^\ufeff?#.*\r?\nInclude berth\/config\r?\n/);
  expect([withInclude(added), withoutInclude(added)]).toEqual([added, config]);
});

test("keeps a linked config's link, mode and meaning, and --remove undoes it all", async () => {
  const home = temporaryFolder();
  const [config, real] = [join(home, '.ssh/config'), join(home, 'dotfile')];
  fs.mkdirSync(join(home, '.ssh'));
  fs.writeFileSync(real, MINE, { mode: 0o640 });
  fs.symlinkSync(real, config);
  const settingsOf = async (host) => (await execa('ssh', ['-GTF', config, host], { env: { HOME: home } })).stdout;
  const before = await settingsOf('lab');

  await berth(home);
  const key = fs.readFileSync(join(home, '.ssh/berth/host_key'));
  await berth(home);
  expect(fs.readFileSync(join(home, '.ssh/berth/host_key'))).toEqual(key);
  expect(await settingsOf('lab')).toBe(before);
  expect(await settingsOf('dev.berth')).toMatch(/^user berth$.*^serveraliveinterval 7$.*^proxycommand .*--stdio/ms);
  expect([fs.readlinkSync(config), fs.statSync(real).mode & 0o777]).toEqual([real, 0o640]);

  await berth(home, '--remove');
  expect([fs.readFileSync(real, 'utf8'), fs.readdirSync(join(home, '.ssh'))]).toEqual([MINE, ['config']]);
});

test('leaves a config in UTF-16 alone, and says why', async () => {
  const home = temporaryFolder();
  const [config, bytes] = [join(home, '.ssh/config'), Buffer.from(`\ufeff${MINE}`, 'utf16le')];
  fs.mkdirSync(join(home, '.ssh'));
  fs.writeFileSync(config, bytes);
  expect(await berth(home)).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('it is in UTF-16') });
  expect(fs.readFileSync(config)).toEqual(bytes);
});

test('paths and the name reach the ProxyCommand as they are, and a name with a quote does not match', async () => {
  const cwd = temporaryFolder();
  const odd = `/a b/it's "$HOME" 100%h\\`;
  const command = ['sh', '-c', 'printf "%s\\n" "$@" > words', 'sh', odd];
  const block = hostBlock({ command, home: odd, knownHosts: join(cwd, 'known'), platform: 'linux' });
  fs.writeFileSync(join(cwd, 'config'), block);
  await execa('ssh', ['-F', 'config', 'a*#.berth'], { cwd, reject: false });
  const words = fs.readFileSync(join(cwd, 'words'), 'utf8');
  expect(words).toBe([odd, 'ssh', '--stdio', '--home', odd, '--', 'a*#.berth', ''].join('\n'));
  // A newer OpenSSH refuses these by itself, so the patterns are also checked as text.
  for (const name of ["it's", 'a$b', 'a\\b']) {
    const args = ['-GTF', 'config', `${name}.berth`];
    expect((await execa('ssh', args, { cwd, reject: false })).stdout).not.toContain('proxycommand');
  }
  expect(block).toContain(`"!*'*" "!*\`*" "!*$*" "!*\\*"`);
});

test('on Windows, paths are in double quotes and have slashes', () => {
  const command = ['C:\\Program Files\\nodejs\\node.exe', 'C:\\Users\\A B\\main.js'];
  const block = hostBlock({ command, home: undefined, knownHosts: 'C:\\Users\\A B\\known', platform: 'win32' });
  expect(block).toContain('ProxyCommand "C:/Program Files/nodejs/node.exe" "C:/Users/A B/main.js" ssh --stdio -- "%h"');
  expect(block).toContain('UserKnownHostsFile "C:/Users/A B/known"');
});

test("cp tells a container's path from a local one", () => {
  expect(copyEnds('./a:b', 'ann/dev:/c:d')).toMatchObject({ id: 'ann/dev', source: './a:b', destination: '/c:d' });
  expect(copyEnds('dev:/a', 'C:\\b', win32)).toMatchObject({ method: 'copyFrom', destination: 'C:\\b' });
  expect(() => copyEnds('a', 'b')).toThrow('has to be ID:PATH');
  expect(() => copyEnds('a:x', 'b:y')).toThrow('only one');
  expect(() => copyEnds('a', 'dev:')).toThrow('give a path');
});
