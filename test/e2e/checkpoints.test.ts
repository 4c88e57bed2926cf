import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { FreezableContainers } from '../../src/host/checkpoints/freezing.js';
import { DockerEngine } from '../../src/host/docker/engine.js';
import { dockerName, expectNothingLeft, filesOf, GATE, OUT, ready, release, unique, useBerth } from '../support/e2e.js';

const berth = useBerth();

const WAIT = 'echo ready; sleep 600 & wait';

/** A job that runs `first` in an empty checkpoint folder, and `then` once it has been resumed. */
function resumable(first, then = 'true', { scheduling_parameters = {}, ...fields } = {}) {
  return unique(`trap "exit 0" TERM; cd /ckpt; if [ -z "$(ls -A)" ]; then ${first}; else ${then}; fi`, {
    checkpoint_path: '/ckpt',
    scheduling_parameters,
    ...fields,
  });
}

const EVERY_SECOND = { scheduling_parameters: { checkpoint_every: 1 } };

const start = async (request, client = berth.client) => ready(berth, await client.submit(request));

async function cancel(job) {
  await berth.client.cancel(job.uuid);
  // The request ends at once, and its container when the last checkpoint is saved.
  await expect
    .poll(async () => (await berth.client.show(job.uuid)).container.state, { timeout: 60_000 })
    .not.toBe('Running');
  return berth.client.show(job.uuid);
}

const resume = (job, changes = {}) => berth.client.rerun(job.uuid, { resume: true, ...changes });

async function checkpointOf(job) {
  const { checkpoint } = await berth.client.show(job.uuid);
  // A newer round may delete the collection at any time.
  return checkpoint && filesOf(berth, checkpoint.collection_uuid).catch(() => checkpointOf(job));
}

const untilSaved = (job, files) => expect.poll(() => checkpointOf(job), { timeout: 60_000 }).toEqual(files);
const inJob = (job, text) => berth.docker('exec', dockerName(job), 'sh', '-c', text);
const isPaused = async (job) => (await berth.docker('inspect', '-f', '{{.State.Paused}}', dockerName(job))) === 'true';

async function warningsOf(job) {
  return (await berth.client.show(job.uuid)).container.warnings.map(({ message }) => message).join();
}

test('a requeued job goes on at each time limit, at no cost in attempts', async () => {
  const job = await berth.client.run(
    unique('trap "exit 0" TERM; echo turn >> /out/turns; [ $(wc -l < /out/turns) = 3 ] || { sleep 600 & wait; }', {
      ...OUT,
      checkpoint_path: '/out',
      container_count_max: 1,
      scheduling_parameters: { max_run_time: 2, requeue: true },
    }),
  );
  expect([job.status, job.container.resumed_from]).toEqual(['succeeded', expect.any(Object)]);
  expect(await filesOf(berth, job.uuid)).toEqual({ turns: 'turn\nturn\nturn\n' });
  await expectNothingLeft(berth, job);
});

test('a requeued job ends once a turn only writes the same contents again', async () => {
  const write = 'echo a > a; head -c 300000 /dev/zero > large';
  const scheduling_parameters = { max_run_time: 2, requeue: true };
  const job = await berth.client.run(
    resumable(`${write}; echo b > b; ${WAIT}`, `echo again; ${write}; ${WAIT}`, { scheduling_parameters }),
  );
  expect([job.failure.kind, job.attempts.length]).toEqual(['time_limit', 2]);
  expect(await berth.log(job.uuid)).toContain('again');
});

test('a preempted job goes on from what it saved when it was asked to stop', async () => {
  const runtime_constraints = { vcpus: 32 };
  const low = await start(
    resumable(`trap "echo saved > step; exit 1" TERM; ${WAIT}`, 'cat step', {
      runtime_constraints,
      priority: 1,
      scheduling_parameters: { preemptible: true },
    }),
  );
  await berth.client.run(unique('true', { priority: 900 }));
  const job = await berth.client.wait(low.uuid);
  expect([job.status, job.attempts[0].failure.kind]).toEqual(['succeeded', 'preempted']);
  expect(await berth.log(job.uuid)).toBe('saved\n');
});

test('a cancelled job resumes with its links, modes and times, as a user who is not root', async () => {
  importBusybox('berth-test/user', {}, ['USER 1234']);
  const list = 'stat -c "%N %a %u %Y" * d/* > /tmp/list; cat /tmp/list';
  const make = `mkdir d empty; echo 1 > d/old; echo 2 > d/new; chmod 600 d/old; chmod 750 d/new; ln -s d/new last;
    ln -s /etc outside; ln -s gone broken; mkfifo /ckpt/.pipe; touch -d '2020-01-02 03:04:05' d/old d`;
  const request = resumable(`${make}; ${list}; ${WAIT}`, `${list}; echo 3 >> d/old && touch d/more && cat last`, {
    container_image: 'berth-test/user',
  });
  const first = await cancel(await start(request));
  expect(await checkpointOf(first)).toEqual({ 'd/old': '1\n', 'd/new': '2\n' });

  const second = await berth.client.wait((await resume(first)).uuid);
  expect(second.status).toBe('succeeded');
  // A runner that is not root cannot give files their owner.
  const comparable = (log) => (process.getuid() === 0 ? log : log.replace(/ \d+ \d+ (\d+)$/gm, ' $1'));
  expect(comparable(await berth.log(second.uuid))).toBe(comparable(await berth.log(first.uuid)).replace('ready', '2'));
});

test('a checkpoint in a writable input replaces what was there, and leaves the mounts in it alone', async () => {
  berth.write({ 'in/code': 'code', 'in/state/stale': 'stale' });
  const { uuid } = await berth.client.put(berth.path('in'));
  const secret_mounts = { '/work/state/keys/token': { kind: 'text', content: 'secret' } };
  const text = `trap "exit 0" TERM; cd /work/state
    if [ -e stale ]; then rm stale; echo 1 > step; ${WAIT}; else ls; cat keys/token ../code; fi`;
  const mounts = { '/work': { kind: 'collection', uuid, writable: true } };
  const first = await cancel(await start(unique(text, { mounts, secret_mounts, checkpoint_path: '/work/state' })));
  expect(await checkpointOf(first)).toEqual({ step: '1\n' });

  const second = await berth.client.wait((await resume(first, { secret_mounts })).uuid);
  expect(await berth.log(second.uuid)).toBe('keys\nstep\nsecretcode');
});

test('a checkpoint folder that the job has replaced with a link is not followed', async () => {
  const text = `trap "exit 0" TERM; rmdir /out/ckpt; ln -s /etc /out/ckpt; ${WAIT}`;
  const job = await cancel(await start(unique(text, { mounts: OUT.mounts, checkpoint_path: '/out/ckpt' })));
  expect(job.checkpoint).toBeNull();
  expect(await warningsOf(job)).toContain('/out/ckpt is no longer a folder');
});

test('a file that is being rewritten never replaces its good version, while running or at a stop', async () => {
  const rewrite = `{ echo half; echo ready >&2; sleep 600; } > model & wait`;
  const job = await start(resumable(`echo whole model > model; echo ready; ${GATE}; ${rewrite}`, 'true', EVERY_SECOND));
  await untilSaved(job, { model: 'whole model\n' });
  await expect
    .poll(() =>
      release(berth, job).then(
        () => true,
        () => false,
      ),
    )
    .toBe(true);
  await expect.poll(() => warningsOf(job), { timeout: 60_000 }).toContain('"model" was half-written');
  expect(await checkpointOf(await cancel(job))).toEqual({ model: 'whole model\n' });
});

test('a script that is stopped in the middle of a new file keeps the files before it', async () => {
  const job = await start(
    resumable('echo whole > one; { echo half; exec sleep 600; } > two & sleep 0.2; echo ready; wait'),
  );
  expect(await checkpointOf(await cancel(job))).toEqual({ one: 'whole\n' });
  expect(await warningsOf(job)).toContain('"two" was half-written, and is left out');
});

test('a slow writer is saved between its writes, and an open log does not hold a saving up', async () => {
  const slow = '{ echo $n; sleep 0.4; echo $n; } > model; echo $n >&3; sleep 0.3';
  const job = await start(
    resumable(`exec 3> loss.csv; echo ready; for n in $(seq 999); do ${slow}; done`, 'true', EVERY_SECOND),
  );
  const seen = new Set<string>();
  await expect
    .poll(async () => seen.add((await checkpointOf(job))?.model ?? '').size, { timeout: 60_000 })
    .toBeGreaterThan(3);
  for (const model of seen) expect(model).toMatch(/^((\d+\n)\2)?$/);
  await cancel(job);
});

test('a writer that renames is saved without its temporary file, even with no quiet moment', async () => {
  const job = await start(
    resumable(
      `echo 1 > model.tmp; mv model.tmp model; exec 3> model.tmp; echo half >&3; ${WAIT}`,
      'true',
      EVERY_SECOND,
    ),
  );
  await untilSaved(job, { model: '1\n' });
  const stopped = await cancel(job);
  expect([await checkpointOf(stopped), await warningsOf(stopped)]).toEqual([{ model: '1\n' }, '']);
});

test('only changed files are read, also after a restore, and two checkpoints are kept', async () => {
  const size = 50_000_000;
  const first = await cancel(
    await start(resumable(`head -c ${size} /dev/urandom > data; ${WAIT}`, WAIT, EVERY_SECOND)),
  );
  const job = await ready(berth, await resume(first));
  const bytesRead = () => Number(/rchar: (\d+)/.exec(readFileSync(`/proc/${berth.pid('runner')}/io`, 'utf8'))[1]);
  const before = bytesRead();
  for (const step of [1, 2, 3]) {
    await expect.poll(() => inJob(job, `touch /ckpt/step${step}`).catch(String)).toBe('');
    const names = async () => berth.client.ls((await berth.client.show(job.uuid)).checkpoint.collection_uuid);
    await expect.poll(names, { timeout: 60_000 }).toHaveLength(1 + step);
  }
  expect(bytesRead() - before).toBeLessThan(size / 2);
  await cancel(job);
  const filters = JSON.stringify([['name', 'like', `Checkpoint of request ${job.uuid}%`]]);
  const { body: kept } = await berth.api('GET', `/arvados/v1/collections?filters=${encodeURIComponent(filters)}`);
  expect(kept.items).toHaveLength(2);
});

test('after a crash the checkpoint before is kept', async () => {
  const crash = `echo torn > model; sh -c 'kill -SEGV $$'`;
  const job = await start(
    resumable(`echo good > model; echo ready; ${GATE}; ${crash}`, 'true', {
      scheduling_parameters: { checkpoint_every: 5 },
    }),
  );
  await untilSaved(job, { model: 'good\n' });
  await release(berth, job);
  expect((await berth.client.wait(job.uuid)).container.exit_code).toBe(139);
  expect([await checkpointOf(job), await warningsOf(job)]).toEqual([
    { model: 'good\n' },
    expect.stringContaining('abruptly'),
  ]);
});

test("another user's identical job begins with an empty folder, and cannot fetch the checkpoint", async () => {
  const [alice, bob] = [await berth.addUser('alice'), await berth.addUser('bob')];
  const request = resumable(`echo 1 > step; ${WAIT}`, 'echo resumed');
  const hers = await cancel(await start(request, alice.client));
  await expect(bob.client.ls(hers.checkpoint.collection_uuid)).rejects.toThrow();
  await expect(bob.client.ls(hers.checkpoint.portable_data_hash)).rejects.toThrow();
  const his = await start(request, bob.client);
  expect(his.container.resumed_from).toBeNull();
  await cancel(his);
});

test("a saving leaves a user's pause in place", async () => {
  const job = await start(
    resumable(`echo 1 > step; ${WAIT}`, 'true', { scheduling_parameters: { checkpoint_every: 3 } }),
  );
  await berth.client.pause(job.uuid);
  await untilSaved(job, { step: '1\n' });
  await expect.poll(() => isPaused(job)).toBe(true);
  await cancel(job);
});

test('a pause that comes during a freeze outlasts the thaw', async () => {
  const job = await start(resumable(WAIT));
  const containers = new FreezableContainers(await DockerEngine.find(), berth.path('frozen'));
  expect(await containers.freeze(dockerName(job))).toBe(true);
  await containers.pause(dockerName(job));
  await containers.thaw(dockerName(job));
  expect(await isPaused(job)).toBe(true);
  await cancel(job);
});

test('a job that is frozen when its runner is killed is thawed, and saved again', async () => {
  const busy = 'seq 3000 | xargs touch; echo ready; while :; do seq 3000 | xargs touch; sleep 0.3; done';
  const job = await start(resumable(busy, 'true', EVERY_SECOND));
  const runner = berth.pid('runner');
  // The runner is stopped for each check, so that the job is surely frozen when the runner dies.
  async function stopIfFrozen() {
    process.kill(runner, 'SIGSTOP');
    const isFrozen = await isPaused(job);
    process.kill(runner, isFrozen ? 'SIGKILL' : 'SIGCONT');
    return isFrozen;
  }
  await expect.poll(stopIfFrozen, { timeout: 60_000, interval: 100 }).toBe(true);
  const killedAt = new Date().toISOString();
  await expect.poll(() => isPaused(job), { timeout: 60_000 }).toBe(false);
  const isSavedAgain = async () => (await berth.client.show(job.uuid)).checkpoint?.saved_at > killedAt;
  await expect.poll(isSavedAgain, { timeout: 60_000 }).toBe(true);
  await berth.client.kill(job.uuid);
  await expectNothingLeft(berth, job);
});

test('a job that is stopped while the control process does not answer keeps its last work', async () => {
  const job = await start(resumable(`echo 1 > step; echo ready; exec sleep 600`, 'true', EVERY_SECOND));
  await untilSaved(job, { step: '1\n' });
  const [runner, control] = [berth.pid('runner'), berth.pid('control')];
  try {
    process.kill(runner, 'SIGSTOP');
    await berth.client.cancel(job.uuid);
    await expect.poll(async () => JSON.stringify(await berth.history(job.container_uuid))).toContain('killContainer');
    process.kill(control, 'SIGSTOP');
    await inJob(job, 'echo 2 > /ckpt/step');
    process.kill(runner, 'SIGCONT');
    await expect.poll(() => berth.docker('inspect', '-f', '{{.State.Status}}', dockerName(job))).toBe('exited');
  } finally {
    for (const pid of [runner, control]) process.kill(pid, 'SIGCONT');
  }
  await berth.client.settled(job.uuid);
  expect(await checkpointOf(job)).toEqual({ step: '2\n' });
});
