import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { findProgram } from '../../scripts/lib/project.js';
import { Home } from '../../src/client/local/home.js';
import { settingsSchema } from '../../src/model/site/settings.js';
import { serviceEnvironment } from '../../src/service/systemd/environment.js';
import { dryRun, unitSpecOf } from '../../src/service/systemd/install.js';
import { Systemd } from '../../src/service/systemd/manager.js';
import { environmentText, unitText } from '../../src/service/systemd/unit-file.js';
import { writeFiles } from '../support/folders.js';

const UNIT = 'berth.service';
const HOME = '/srv/berth';

let root;
beforeEach(() => {
  root = mkdtempSync(join(tmpdir(), 'berth-systemd-'));
});
afterEach(() => rmSync(root, { recursive: true }));

const specOf = (options = {}, home = HOME, isUser = false) =>
  unitSpecOf(new Home(home), { runner: true, ...options }, isUser);

test('the unit runs "berth up" with its flags, or a runner without its join token', () => {
  const flags = { listen: '0.0.0.0:7780', policy: 'p.yaml', config: 'c.yaml', runner: false };
  expect(specOf(flags).command.slice(2)).toEqual([
    'up',
    '--listen=0.0.0.0:7780',
    `--policy=${resolve('p.yaml')}`,
    '--no-runner',
    `--config=${resolve('c.yaml')}`,
  ]);
  expect(specOf({ join: 'secret' }).command.slice(2)).toEqual(['runner', 'start']);
  expect(specOf({}, writeFiles(root, { 'runner.json': '{}' })).role).toBe('runner');
});

test.each([
  [{ join: 't', listen: '7780' }, HOME, '--listen is for a control host'],
  [{ name: 'one' }, HOME, '--name is for a runner'],
  [{}, '/srv/a\nExecStartPre=/bin/false', 'it has a control character'],
])('%j in %j is refused', (options, home, cause) => {
  expect(() => unitText(specOf(options, home))).toThrow(cause);
});

test('a dry run refuses a flag that the service could not start with', () => {
  expect(() => dryRun(new Home(root), { runner: true, listen: 'nonsense' })).toThrow('listen');
});

test("the service keeps the shell's settings, with absolute paths, and none of its other variables", () => {
  const kept = { PATH: '/bin', DOCKER_HOST: 'unix:///d.sock', BERTH_STOP_GRACE: '5s', TEMPORAL_API_KEY: 'k' };
  const shell = { ...kept, BERTH_STORAGE_DIR: 'blocks', BERTH_TOKEN: 't', BERTH_LISTEN: '', SSH_AUTH_SOCK: '/s' };
  expect(serviceEnvironment(shell, settingsSchema.parse({ storage_dir: 'blocks' }))).toEqual({
    ...kept,
    BERTH_STORAGE_DIR: resolve('blocks'),
  });
});

test("an environment file's values are quoted as for a shell, whose rules systemd follows", () => {
  const value = 'a "b" \\ $HOME `id` %h\nB=c';
  const script = `${environmentText({ A: value })}printf %s "$A"`;
  expect(spawnSync('sh', ['-c', script], { encoding: 'utf8' }).stdout).toBe(value);
});

test('a machine without systemd is told so', () => {
  expect(() => new Systemd(false, root).requireRunning()).toThrow('does not run systemd');
});

describe("with systemd's own programs", () => {
  beforeEach(({ skip }) => void (findProgram('systemd-analyze') || skip('needs systemd-analyze and systemctl')));

  function verify(text, { isUser = false, env = {} } = {}) {
    const path = join(writeFiles(root, { [UNIT]: text }), UNIT);
    const { status, stdout, stderr } = spawnSync('systemd-analyze', [isUser ? '--user' : '--system', 'verify', path], {
      encoding: 'utf8',
      env: { ...process.env, XDG_RUNTIME_DIR: root, ...env },
    });
    return { status, lines: (stdout + stderr).split('\n').map((line) => line.trim()) };
  }

  test.each([
    ["root's", () => unitText(specOf()), false],
    ["a user's", () => unitText(specOf({ join: 't' }, HOME, true)), true],
    ['the example', () => readFileSync('deploy/berth-runner.service', 'utf8'), false],
  ])('%s unit is valid', (_, text, isUser) => {
    const { status, lines } = verify(text(), { isUser });
    expect([status, lines.filter((line) => line.includes(UNIT))]).toEqual([0, []]);
  });

  test("it starts after Docker, spares the log shims, and keeps a user's text as text", () => {
    const home = '/srv/a b%h"$x\\é';
    const spec = specOf({ policy: '/p "$HOME" %n\nUser=x ; \\' }, home);
    const { lines } = verify(unitText(spec), { env: { SYSTEMD_LOG_LEVEL: 'debug' } });
    expect(lines).toEqual(
      expect.arrayContaining([
        'After: docker.service (origin-file)',
        'After: network-online.target (origin-file)',
        'KillMode: process',
        `Environment: BERTH_HOME=${home}`,
        // The dump has a shell's quotes, and systemd makes one dollar sign of two when it runs the command.
        expect.stringContaining(String.raw` up "--policy=/p \"\$\$HOME\" %n\nUser=x ; \\"`),
      ]),
    );
  });

  test('it is enabled, written again with other flags, and removed', async () => {
    const systemd = new Systemd(false, root);
    const link = join(root, 'etc/systemd/system/multi-user.target.wants', UNIT);
    await systemd.enable(UNIT, HOME, unitText(specOf()));
    rmSync(link);
    await systemd.enable(UNIT, HOME, unitText(specOf()));
    expect(readlinkSync(link)).toBe(`/etc/systemd/system/${UNIT}`);
    await systemd.enable(UNIT, HOME, unitText(specOf({ runner: false })));
    expect(readFileSync(systemd.pathOf(UNIT), 'utf8')).toContain('--no-runner');
    expect([systemd.unitOf(HOME), systemd.unitOf('/srv')]).toEqual([UNIT, undefined]);
    await systemd.remove(UNIT);
    expect(() => readlinkSync(link)).toThrow('ENOENT');
    expect(existsSync(systemd.pathOf(UNIT))).toBe(false);
  });
});

describe('a unit is left alone', () => {
  const enable = () => new Systemd(false, root).enable(UNIT, HOME, unitText(specOf()));

  test.each([
    ["if it is the site's", 'etc', '[Service]\nExecStart=/bin/true\n', 'was not written by'],
    ["if it is a package's", 'usr/lib', '[Service]\nExecStart=/bin/true\n', 'was not written by'],
    ['if it runs another home', 'etc', unitText(specOf({}, '/srv/other')), 'runs another home'],
  ])('%s', async (_, folder, text, cause) => {
    const path = `${folder}/systemd/system/${UNIT}`;
    writeFiles(root, { [path]: text });
    await expect(enable()).rejects.toThrow(cause);
    expect(readFileSync(join(root, path), 'utf8')).toBe(text);
  });

  test('if it is masked', async () => {
    mkdirSync(join(root, 'etc/systemd/system'), { recursive: true });
    symlinkSync('/dev/null', join(root, 'etc/systemd/system', UNIT));
    await expect(enable()).rejects.toThrow('was not written by');
  });
});
