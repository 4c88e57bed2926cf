import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { dockerAnswers } from '../../scripts/lib/docker.js';
import {
  dockerName,
  expectNothingLeft,
  GATE,
  gated,
  needRoot,
  ownBerth,
  privateDocker,
  ready,
  release,
  startsOf,
  unique,
  useBerth,
} from '../support/e2e.js';

const lines = (count) => Array.from({ length: count }, (_, n) => `${n + 1}\n`).join('');

/** Writes before, during and after the crash. */
const witness = () =>
  unique(`echo ready; ${GATE}; seq 1000; echo done > /out/f; exit 7`, {
    mounts: { '/out': { kind: 'tmp' } },
    output_path: '/out',
  });

async function expectWhole(berth, job) {
  const done = await berth.client.wait(job.uuid);
  expect(done).toMatchObject({ attempts: [{ container_uuid: job.container_uuid, state: 'Complete', exit_code: 7 }] });
  expect([await berth.log(job.uuid), await berth.log(job.uuid, 'stderr')]).toEqual([`ready\n${lines(1000)}`, '']);
  expect(await berth.client.ls(job.uuid)).toEqual([{ path: 'f', size: 5 }]);
  expect(await startsOf(berth, job)).toBe(1);
  await expectNothingLeft(berth, job);
}

describe('a running job is adopted, runs once, and keeps its exit code and whole log', () => {
  const berth = useBerth();
  const start = async () => ready(berth, await berth.client.submit(witness()));
  const exited = (job) => berth.docker('wait', dockerName(job));

  test.each(['runner', 'control', 'relay', 'temporal'])(
    'after kill -9 of the %s, with a client following it',
    async (role) => {
      const job = await start();
      const follower = berth.cli(['logs', '-f', job.uuid]);
      await new Promise((seen) => follower.stdout.once('data', seen));
      process.kill(berth.pid(role), 'SIGKILL');
      await release(berth, job);
      await expectWhole(berth, job);
      expect(`${(await follower).stdout}\n`).toBe(`ready\n${lines(1000)}`);
    },
  );

  test('after kill -9 of everything, when it ends in the meantime', async () => {
    const job = await start();
    for (const pid of ['supervisor', 'runner', 'control', 'temporal'].map((role) => berth.pid(role)))
      process.kill(pid, 'SIGKILL');
    await release(berth, job);
    await exited(job);
    await berth.up();
    await expectWhole(berth, job);
  });

  test('after kill -9 of the supervisor alone', async () => {
    const job = await start();
    process.kill(berth.pid('supervisor'), 'SIGKILL');
    await berth.up();
    await release(berth, job);
    await expectWhole(berth, job);
  });

  test('after berth down, which leaves it running', async () => {
    const job = await start();
    await berth.ok(['down']);
    expect(await berth.docker('inspect', '--format', '{{.State.Status}}', dockerName(job))).toBe('running');
    await berth.up();
    await release(berth, job);
    await expectWhole(berth, job);
  });

  test('after the process that copies its log is killed, with a notice in the log', async () => {
    const job = await start();
    const logShim = () => JSON.parse(berth.read(`home/runner/jobs/${job.container_uuid}/keeper.json`)).pid;
    process.kill(logShim(), 'SIGKILL');
    await expect.poll(() => berth.log(job.uuid, 'stderr')).toContain('the log was interrupted');
    await release(berth, job);
    expect(await berth.client.wait(job.uuid)).toMatchObject({ attempts: [{ exit_code: 7 }] });
  });
});

test('a request that is acknowledged while Temporal is away runs after a crash', async () => {
  const berth = await ownBerth().up();
  process.kill(berth.pid('temporal'), 'SIGSTOP');
  const { uuid } = await berth.client.submit(unique('echo kept'));
  for (const pid of ['supervisor', 'control', 'temporal'].map((role) => berth.pid(role))) process.kill(pid, 'SIGKILL');
  await berth.up();
  expect((await berth.client.wait(uuid)).outcome).toBe('succeeded');
});

test("a job is not run again when both its exit report and its activity's result are lost", async () => {
  const berth = ownBerth();
  const lost = berth.path('lost');
  berth.write({
    'lose-report.cjs': `const [fs, { prototype }] = [require('node:fs'), require('node:http').ClientRequest];
      const [{ end }, lost] = [prototype, ${JSON.stringify(lost)}];
      prototype.end = function (...words) {
        if (!this.path.endsWith('/exit') || fs.existsSync(lost)) return end.apply(this, words);
        fs.writeFileSync(lost, '');
        return this.destroy(new Error('the first report is lost'));
      };`,
  });
  berth.env.NODE_OPTIONS = `--require ${berth.path('lose-report.cjs')}`;
  await berth.up();
  const job = await ready(berth, await berth.client.submit(gated('echo done')));
  const temporal = berth.pid('temporal');
  process.kill(temporal, 'SIGSTOP');
  await release(berth, job);
  await expect.poll(() => existsSync(lost)).toBe(true);
  // Time for a clean-up that must not happen.
  await sleep(3000);
  for (const pid of [berth.pid('supervisor'), berth.pid('runner'), berth.pid('control'), temporal])
    process.kill(pid, 'SIGKILL');
  await berth.up();
  expect(await berth.client.wait(job.uuid)).toMatchObject({
    outcome: 'succeeded',
    attempts: [{ container_uuid: job.container_uuid, state: 'Complete', exit_code: 0 }],
  });
  expect(await berth.log(job.uuid)).toBe('ready\ndone\n');
  await expectNothingLeft(berth, job);
});

test('a job that ends while Temporal is away has its result, and is cleared away afterwards', async () => {
  const berth = await ownBerth().up();
  const job = await ready(berth, await berth.client.submit(gated('echo done')));
  process.kill(berth.pid('temporal'), 'SIGSTOP');
  await release(berth, job);
  expect([(await berth.client.wait(job.uuid)).outcome, await berth.log(job.uuid)]).toEqual([
    'succeeded',
    'ready\ndone\n',
  ]);
  process.kill(berth.pid('temporal'), 'SIGKILL');
  await expectNothingLeft(berth, job);
});

test('a job that Docker took down with it is retried, even if it exited 0', async (context) => {
  needRoot(context, 'to start a Docker daemon that it can stop');
  const docker = await privateDocker();
  const berth = await ownBerth({ env: docker.env, settings: { retry_backoff: '500ms' } }).up();
  const first = await ready(
    berth,
    await berth.client.submit(unique(`trap "exit 0" TERM; echo ready; ${GATE}`, { container_count_max: 9 })),
  );

  writeFileSync(`${docker.folder}/off`, '');
  await execa('nsenter', ['--target', docker.init, '--mount', '--pid', 'sh', '-c', 'kill "$(cat /run/docker.pid)"']);
  await expect.poll(() => dockerAnswers({ ...process.env, ...docker.env })).toBe(false);
  const waiting = await berth.client.submit(gated());
  await expect
    .poll(async () => (await berth.client.show(waiting.uuid)).waiting_reason)
    .toContain('cannot reach Docker');
  rmSync(`${docker.folder}/off`);

  await expect
    .poll(async () => (await berth.client.show(first.uuid)).attempts[0])
    .toMatchObject({ state: 'Cancelled', failure: { kind: 'docker' } });
  for (const job of [first, waiting]) {
    await release(berth, await ready(berth, job));
    expect((await berth.client.wait(job.uuid)).outcome).toBe('succeeded');
  }
});

test('a requeued job whose time limit passes while Docker is dead is retried', async (context) => {
  needRoot(context, 'to start a Docker daemon that it can kill');
  const docker = await privateDocker();
  const berth = await ownBerth({ env: docker.env, settings: { retry_backoff: '500ms' } }).up();
  // The first attempt leaves a checkpoint. The second dies with Docker, so what it wrote is not trusted.
  const text = 'echo $BERTH_ATTEMPT > /ckpt/step; case $BERTH_ATTEMPT in 1) exit 3;; 2) echo ready; sleep 600;; esac';
  const request = unique(text, {
    checkpoint_path: '/ckpt',
    retry_exit_codes: [3],
    scheduling_parameters: { requeue: true, max_run_time: 10 },
  });
  const job = await ready(berth, await berth.client.submit(request));

  writeFileSync(`${docker.folder}/off`, '');
  await execa('nsenter', ['--target', docker.init, '--mount', '--pid', 'sh', '-c', 'kill -9 "$(cat /run/docker.pid)"']);
  await expect.poll(() => berth.temporal('workflow', 'describe', '-w', job.container_uuid)).toContain('killContainer');
  rmSync(`${docker.folder}/off`);

  expect(await berth.client.wait(job.uuid)).toMatchObject({
    failure: null,
    attempts: [{ exit_code: 3 }, { failure: { kind: 'docker' } }, { exit_code: 0 }],
  });
});
