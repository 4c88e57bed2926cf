import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  dockerName,
  expectNothingLeft,
  filesOf,
  GATE,
  IMAGE,
  OUT,
  ready,
  release,
  unique,
  useBerth,
} from '../support/e2e.js';

const berth = useBerth({ settings: { runner_vcpus: 2, policy: 'policy.yaml' } });
berth.write({ 'policy.yaml': 'users: { hurried: { max_runtime: 2s } }' });

const WRITES = `trap "printf e2 > /out/last; exit 0" TERM; printf e1 > /out/ckpt; echo ready; ${GATE}`;
const WRITTEN = { ckpt: 'e1', last: 'e2' };
const WHOLE_RUNNER = { runtime_constraints: { vcpus: 2 } };
const start = async (request, client = berth.client) => ready(berth, await client.submit(request));

describe('a stopped job keeps what it wrote, marked partial', () => {
  test('at its time limit, and the same request runs again', async () => {
    const request = unique(WRITES, { ...OUT, scheduling_parameters: { max_run_time: 2 } });
    const job = await berth.client.run(request);
    expect(job).toMatchObject({ failure: { kind: 'time_limit' }, output_partial: true });
    expect(await filesOf(berth, job.uuid)).toEqual(WRITTEN);
    expect(await berth.ok(['show', job.uuid])).toMatch(/Output +\S+ \(partial\)/);
    const again = await berth.client.submit({ ...request, priority: 0 });
    expect(again.container_uuid).not.toBe(job.container_uuid);
    await berth.client.cancel(again.uuid);

    for (const id of [job.uuid, job.output_uuid]) {
      const { stderr, exitCode } = await berth.cli(['run', '--in', `${id}:/in`, IMAGE, 'true']);
      expect([exitCode, stderr]).toEqual([
        125,
        expect.stringContaining(`name it by its hash, ${job.container.output}`),
      ]);
    }
    expect(await berth.ok(['run', '--in', `${job.container.output}:/in`, IMAGE, 'cat', '/in/ckpt'])).toBe('e1');
  });

  test('when it is cancelled, and get waits for it', async () => {
    const slow = `trap "${GATE}; printf e2 > /out/last; exit 0" TERM; printf e1 > /out/ckpt; echo ready; sleep 60 & wait`;
    const job = await start(unique(slow, OUT));
    await berth.client.cancel(job.uuid);
    const notices = [];
    const onNotice = ({ kind }) => notices.push(kind) === 1 && release(berth, job);
    await berth.client.get(job.uuid, berth.path('cancelled'), { onNotice });
    expect([notices, berth.read('cancelled/last')]).toEqual([['waiting', 'partial'], 'e2']);
    expect((await berth.cli(['ls', job.uuid])).stderr).toContain('this output is partial');
  });

  test("at its user's max_runtime", async () => {
    const { client } = await berth.addUser('hurried');
    const job = await client.run(unique(WRITES, OUT));
    expect(job).toMatchObject({ failure: { kind: 'time_limit' }, output_partial: true });
    expect(await filesOf(berth, job.uuid)).toEqual(WRITTEN);
  });

  test('when it is preempted, and each attempt has its own log and output', async () => {
    const fields = { ...OUT, ...WHOLE_RUNNER, priority: 1, scheduling_parameters: { preemptible: true } };
    const first = await start(unique(`${WRITES}; echo finished`, fields));
    await berth.client.run(unique('true', WHOLE_RUNNER));
    await release(berth, await ready(berth, first));
    expect(await berth.client.wait(first.uuid)).toMatchObject({ outcome: 'succeeded', output_partial: false });

    expect(await filesOf(berth, first.uuid)).toEqual({ ckpt: 'e1' });
    expect(await filesOf(berth, first.container_uuid)).toEqual(WRITTEN);
    await berth.ok(['get', '--attempt', '1', `${first.uuid}/last`, 'last']);
    expect(berth.read('last')).toBe('e2');
    const logs = (...args) => berth.cli(['logs', ...args]);
    expect(await logs(first.uuid)).toMatchObject({
      stdout: 'ready\nfinished',
      stderr: expect.stringContaining('attempt 2 of 2'),
    });
    expect(await logs('-f', first.container_uuid)).toMatchObject({ stdout: 'ready', stderr: '' });
    expect(await logs('--attempt', '1', first.uuid)).toMatchObject({ stdout: 'ready', stderr: '' });
    expect((await logs('--attempt', '3', first.uuid)).stderr).toContain('has no attempt 3: it has 2 attempts');
  });

  test('when Docker loses its container', async () => {
    const job = await start(unique(`ln -s /etc/passwd /out/image; ${WRITES}`, { ...OUT, container_count_max: 1 }));
    await berth.docker('rm', '--force', dockerName(job));
    await berth.client.wait(job.uuid);
    expect(await filesOf(berth, job.uuid)).toMatchObject({ ckpt: 'e1' });
  });

  test('but not when it is killed', async () => {
    const job = await start(unique(WRITES, OUT));
    await berth.client.kill(job.uuid);
    await expect(berth.client.ls(job.uuid)).rejects.toThrow('it ended without one');
  });
});

test('a path that is too long costs only itself', async () => {
  const deep = `printf w > /out/model; cd /out; n=$(printf %0200d 0); mkdir $n; for i in $(seq 25); do mkdir up; mv $n up; mv up $n; done`;
  const job = await berth.client.run(unique(deep, OUT));
  expect(job.container.warnings).toEqual([{ kind: 'output_entry', message: expect.stringContaining('too long') }]);
  expect(await berth.client.ls(job.uuid)).toEqual([{ path: 'model', size: 1 }]);
});

describe('while the output cannot be stored', () => {
  /** Runs a job while a file stands in the place of the folder of blocks. */
  async function heldUp() {
    const blocks = berth.path('home/blocks');
    const job = await start(unique(`echo $ID > /out/model; echo ready; ${GATE}`, { ...OUT, ...WHOLE_RUNNER }));
    renameSync(blocks, `${blocks}.away`);
    writeFileSync(blocks, '');
    let isBroken = true;
    function mend() {
      if (!isBroken) return;
      isBroken = false;
      rmSync(blocks);
      renameSync(`${blocks}.away`, blocks);
    }
    onTestFinished(mend);
    await release(berth, job);
    await expect.poll(() => berth.client.show(job.uuid)).toHaveProperty('waiting_kind', 'output');
    return { job, mend };
  }

  test('the next job starts, and the output arrives in the end', async () => {
    const { job, mend } = await heldUp();
    const next = await start(unique(`echo ready; ${GATE}`, WHOLE_RUNNER));
    expect((await berth.client.show(job.uuid)).state).toBe('Committed');
    mend();
    expect(await berth.client.wait(job.uuid)).toMatchObject({
      outcome: 'succeeded',
      container_count: 1,
      waiting_kind: null,
    });
    expect(await filesOf(berth, job.uuid)).toEqual({ model: `${job.environment.ID}\n` });
    await berth.client.kill(next.uuid);
  });

  test('kill ends the job', async () => {
    const { job, mend } = await heldUp();
    await berth.client.kill(job.uuid);
    mend();
    await expectNothingLeft(berth, job);
    expect((await berth.client.show(job.uuid)).container).toMatchObject({
      state: 'Cancelled',
      failure: { kind: 'killed' },
    });
  });
});
