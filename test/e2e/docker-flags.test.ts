import { createHash, randomBytes } from 'node:crypto';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { parseCommandLine } from '../support/command-line.js';
import { dockerName, IMAGE, useBerth } from '../support/e2e.js';

const berth = useBerth();

test('takes each flag of docker run, or says in one line what to use', async () => {
  const help = await berth.docker('run', '--help');
  const flags = [...help.matchAll(/^ {2,6}(?:(-\w), )?(--[\w-]+)/gm)].flatMap(([, ...names]) => names);
  expect(flags.length).toBeGreaterThan(80);
  for (const command of ['run', 'sweep', 'workspace start dev'])
    for (const flag of flags.filter((one) => one && one !== '-h' && one !== '--help'))
      expect(parseCommandLine(`${command} ${flag} none img`).said, flag).toMatch(/^(.* is not a flag of .*\n)?$/);
});

test('makes stdin a part of the job and of its key', async () => {
  const run = (input) => berth.cli(['run', '-i', IMAGE, 'md5sum'], { input });
  const bytes = randomBytes(3_000_000);
  for (const input of [bytes, Buffer.alloc(0)])
    expect((await run(input)).stdout).toBe(`${createHash('md5').update(input).digest('hex')}  -`);
  expect((await run(bytes)).stderr).toContain('reused');
});

test('applies variables, ulimits, a tmpfs and labels', async () => {
  berth.write({ vars: 'A=file\r\nB=file\r\n' });
  const flags = '--env-file vars -e B=flag --ulimit nofile=99 --tmpfs /t:size=1m,mode=700,noexec -l team=x'.split(' ');
  const script =
    'echo $A $B $(ulimit -n) $(stat -c %a /t) $(grep -c " /t .*noexec.*size=1024k" /proc/mounts); sleep 600';
  const uuid = await berth.ok(['run', '-d', ...flags, IMAGE, 'sh', '-c', script]);
  const job = await berth.until(uuid, 'running');
  await expect.poll(() => berth.log(uuid)).toBe('file flag 99 700 1\n');
  expect(job.properties.labels).toEqual({ team: 'x' });
  expect(await berth.docker('inspect', '-f', '{{.Config.Labels.team}}', dockerName(job))).toBe('x');
  await berth.client.kill(uuid);
});

test('gives a terminal through the queue, with resize, Ctrl-C and the exit code', async () => {
  const driver = new URL('../fixtures/terminal.py', import.meta.url).pathname;
  const { stdout } = await execa('python3', [driver, ...berth.command, 'run', '-it', IMAGE, 'sh'], { env: berth.env });
  expect(stdout).toBe('exit code 130');
});

test("shows a short command's terminal, fetches its output, and never reuses it", async () => {
  const args = ['--out', 'o:/out', IMAGE, 'sh', '-c', 'if [ -t 1 ]; then echo tty | tee /out/f; fi'];
  expect((await berth.ok(['run', '-t', ...args])).trim()).toBe('tty');
  expect(berth.read('o/f')).toBe('tty\n');
  expect(await berth.ok(['run', '-e', 'TERM=xterm', ...args])).toBe('');
});

test('ends a terminal whose client is killed', async () => {
  const client = berth.cli(['run', '-t', '--name', 'left', IMAGE, 'sh', '-c', 'trap "" HUP; echo up; sleep 600']);
  await new Promise((resolve) => client.stdout.once('data', resolve));
  client.kill('SIGKILL');
  expect((await berth.client.wait('left')).container.exit_code).toBe(137);
});

test.each([
  ['none', [], ''],
  ['exits', ['ENTRYPOINT ["sh", "-c"]', 'CMD ["echo ran >>/runs"]'], 'ran\nran'],
  ['server', ['CMD ["sh", "-c", "echo ran >>/runs; exec sleep 600"]'], 'ran\nran'],
])('starts, stops and resumes a workspace whose CMD is: %s', async (name, changes, runs) => {
  const image = `berth-test-cmd-${name}`;
  importBusybox(image, process.env, ['CMD []', ...changes]);
  onTestFinished(() => berth.docker('rmi', '-f', image));
  const ran = () => berth.ok(['exec', name, 'sh', '-c', 'sleep 0.5; touch /runs; cat /runs']);
  await berth.ok(['workspace', 'start', name, image]);
  await ran();
  await berth.client.workspaces.stop(name);
  await berth.ok(['workspace', 'resume', name]);
  expect(await ran()).toBe(runs);
  await berth.client.workspaces.remove(name, { force: true });
});
