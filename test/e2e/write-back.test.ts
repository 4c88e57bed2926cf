import { once } from 'node:events';
import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { GATE, IMAGE, ready, release, useBerth } from '../support/e2e.js';

const berth = useBerth();
const sh = (text) => [IMAGE, 'sh', '-c', text];

test.each([
  ['run', '--in', '.:/project'],
  ['get', '--in', '.:/project', '-d'],
  ['project', '--project', '.'],
])('an edit and a commit made during the job survive %s', async (how, ...input) => {
  const git = async (...args) =>
    (await execa('git', ['-c', 'user.name=t', '-c', 'user.email=t@example.org', ...args], { cwd })).stdout;
  const cwd = berth.path(`by-${how}`);
  berth.write(Object.fromEntries(['mine', 'theirs', 'both', 'gone'].map((name) => [`by-${how}/${name}`, how])));
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'first']]) await git(...args);

  const job = sh(`echo ready; ${GATE}; cd /project; for f in theirs both result; do printf job > $f; done`);
  const flags = ['--name', how, ...input, '--out', '.:/project'];
  const run = berth.cli(['run', ...flags, ...job], { cwd });
  await once(run.stdout, 'data');
  const running = await ready(berth, await berth.client.show(how));
  berth.write({ [`by-${how}/mine`]: 'edit', [`by-${how}/both`]: 'edit' });
  rmSync(`${cwd}/gone`);
  await git('commit', '-am', 'second');
  await release(berth, running);
  await berth.client.wait(running.uuid);

  const { stderr, exitCode } = await (how !== 'get' ? run : berth.cli(['get', how, '.'], { cwd }));
  const beside = `both.berth-${running.uuid.slice(-10)}`;
  expect([exitCode, stderr]).toEqual([0, expect.stringContaining(beside)]);
  const contents = ['mine', 'theirs', 'both', beside, 'result'].map((name) => berth.read(`by-${how}/${name}`));
  expect(contents).toEqual(['edit', 'job', 'edit', 'job', 'job']);
  expect([existsSync(`${cwd}/gone`), statSync(`${cwd}/theirs`).mode & 0o111]).toEqual([false, 0]);
  expect(await git('log', '--format=%s')).toBe('second\nfirst');
});

test('a folder of results follows its input, and a failed run destroys none of it', async () => {
  const run = (text) => berth.cli(['run', '--in', './in/data:/w', '--out', './out/data:/w', ...sh(text)]);
  for (const version of ['1', '2']) {
    berth.write({ 'in/data/source': version });
    await run('cat /w/source > /w/model');
  }
  expect(await run(': > /w/model; exit 1')).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining('model.berth-'),
  });
  expect([berth.read('out/data/source'), berth.read('out/data/model')]).toEqual(['2', '2']);
});

test.each([
  ['hangs up', (run) => run.kill('SIGHUP')],
  ['loses its reader', (run) => run.stdout.destroy()],
])('a run that %s gives the command that fetches the output', async (name, leave) => {
  const text = `echo ready; until [ -e /tmp/go ]; do echo more; sleep 0.1; done; echo ${name} > /out/f`;
  const run = berth.cli(['run', '--name', name, '--out', `it's ${name}:/out`, ...sh(text)]);
  await once(run.stdout, 'data');
  leave(run);
  const [, command] = /goes on.*\n +berth (get .*)/.exec((await run).stderr);
  const job = await berth.client.show(name);
  await release(berth, job);
  await berth.client.wait(job.uuid);
  await execa('sh', ['-c', `"$@" ${command}`, 'sh', ...berth.command], { env: berth.env });
  expect(readdirSync(berth.path(`it's ${name}`))).toEqual(['f']);
});
