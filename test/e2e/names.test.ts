import { chmodSync, existsSync } from 'node:fs';
import { execa } from 'execa';
import { beforeAll, describe, expect, test } from 'vitest';
import { IMAGE, OUT, script, unique, useBerth } from '../support/e2e.js';

const berth = useBerth();
const held = (name) => unique('true', { name, priority: 0 });

test("a batch's name works wherever a job's does", async () => {
  const job = (name, word) => script(`echo ${word} > /out/f; printf 'a\\n${word}'`, { name, ...OUT, priority: 0 });
  await berth.client.batches.submit([job('exp[N=1]', 'one'), job('../up', 'two')], { name: 'exp' });
  const followed = berth.ok(['logs', '-f', 'exp']);
  const gather = script('cat /in/N=1/f', { mounts: { '/in': { kind: 'output', request: 'exp' } } });
  const { uuid } = await berth.client.submit(gather);
  expect(await berth.ok(['why', 'exp'])).toMatch(/^\[N=1\] .*\n.*priority/s);
  expect((await berth.ok(['priority', 'exp', '7'])).split('\n')).toHaveLength(2);
  const lines = ['[N=1] a', '[N=1] one', '[..%2Fup] a', '[..%2Fup] two'];
  expect((await followed).split('\n').sort()).toEqual(lines.toSorted());
  expect((await berth.client.wait(uuid)).outcome).toBe('succeeded');
  expect(await berth.log(uuid)).toBe('one\n');

  expect(await berth.ok(['logs', 'exp'])).toBe(lines.join('\n'));
  expect(await berth.ok(['show', 'exp'])).toMatch(/Jobs +2: 2 succeeded/);
  expect(await berth.ok(['ls', 'exp'])).toBe('4  N=1/f\n4  ..%2Fup/f');
  expect(await berth.ok(['run', '--in', 'exp:/in', IMAGE, 'cat', '/in/N=1/f'])).toBe('one');
  await berth.ok(['get', 'exp', 'all']);
  await berth.ok(['get', 'exp/f', 'part']);
  expect(['all/N=1/f', 'all/..%2Fup/f', 'part/N=1/f'].map((path) => berth.read(path))).toEqual([
    'one\n',
    'two\n',
    'one\n',
  ]);
});

test("an admin steers another user's job only by USER/NAME, and hears which namesake was taken", async () => {
  const { client, token } = await berth.addUser('bob');
  await client.submit(held('theirs'));
  const { uuid } = await client.submit(held('theirs'));
  expect(await berth.cli(['kill', 'theirs'])).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining('"bob/theirs"'),
  });
  expect(await berth.cli(['kill', 'bob/theirs'])).toMatchObject({
    stdout: uuid,
    stderr: expect.stringContaining(`took ${uuid}`),
  });

  berth.write({ 'data/f': 'x' });
  await client.put(berth.path('data'), { name: 'set' });
  expect(await berth.ok(['ls', 'bob/set/f'])).toBe('1  f');
  await expect(berth.client.ls('set')).rejects.toThrow('"bob/set"');
  await client.share('set', (await berth.client.currentUser()).username);
  expect(await berth.client.ls('set')).toHaveLength(1);

  const env = { BERTH_URL: berth.addresses.url, BERTH_TOKEN: token };
  const me = JSON.parse(await berth.ok(['whoami', '--json'], { env }));
  expect(me).toMatchObject({ username: 'bob', is_admin: false, server: berth.addresses.url });
});

describe('completion', () => {
  const ODD = `odd=a:b $(touch made) \`touch made\` 'q' "d" !x *`;
  /** Each shell runs on a terminal, and `berth` there also records the arguments of the completed line. */
  const SHELLS = {
    bash: ['bash --norc -i', 'eval "$(berth completion bash)"'],
    zsh: ['zsh -f -i', 'autoload compinit; compinit -u -D; eval "$(berth completion zsh)"'],
    fish: ['fish --no-config -i', 'berth completion fish | source'],
  };
  const LINES = [
    ['whoa\t--js\t', ['whoami', '--json']],
    ['kill od\t', ['kill', ODD]],
    ['kill odd=a:\t', ['kill', ODD]],
    ['run -d --after=od\t', ['run', '-d', `--after=${ODD}`]],
    ['submit some-f\t', ['submit', 'some-file.yaml']],
  ];

  beforeAll(async () => {
    await berth.client.submit(held(ODD));
    const real = berth.command.map((word) => `'${word}'`).join(' ');
    berth.write({
      'some-file.yaml': '',
      'bin/berth': `#!/bin/sh\ncase $1 in __complete|completion) exec ${real} "$@";; esac\nprintf '%s\\n' "$@" > typed\n`,
    });
    chmodSync(berth.path('bin/berth'), 0o755);
  });

  test.for(Object.keys(SHELLS))(
    'in %s gives commands, flags, files and names as text',
    async (name, { onTestFinished }) => {
      const [command, setUp] = SHELLS[name];
      const env = { ...berth.env, HOME: berth.folder, TERM: 'dumb', PATH: `${berth.path('bin')}:${process.env.PATH}` };
      const shell = execa('script', ['-qec', command, '/dev/null'], { cwd: berth.folder, env, reject: false });
      onTestFinished(() => void shell.kill());
      for (const [keys, words] of [[`x; ${setUp}; berth ready`, ['ready']], ...LINES]) {
        berth.write({ typed: '' });
        shell.stdin.write(`berth ${keys}\n`);
        await expect.poll(() => berth.read('typed'), { timeout: 30_000 }).toBe(`${words.join('\n')}\n`);
      }
      expect(existsSync(berth.path('made'))).toBe(false);
    },
  );

  test("is silent when Berth refuses, and leaves a job's own command alone", async () => {
    const answer = (line, env?) => berth.cli(['__complete', '--', line], { env });
    const nothing = { exitCode: 0, stdout: 'words', stderr: '' };
    expect(await answer('berth kill od', { BERTH_URL: berth.addresses.url, BERTH_TOKEN: 'wrong' })).toMatchObject(
      nothing,
    );
    expect(await answer(`berth run ${IMAGE} ls --na`)).toMatchObject(nothing);
  });
});
