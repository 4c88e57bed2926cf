import { beforeAll, describe, expect, test } from 'vitest';
import { importBusybox } from '../../scripts/lib/docker.js';
import { dockerName, expectNothingLeft, GATE, IMAGE, ready, release, unique, useBerth } from '../support/e2e.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';

// With this grace time, a job that sits it out fails its test.
const berth = useBerth({ settings: { stop_grace: '1h' } });
beforeAll(() => importPythonImage());

/** Has a worker like a data loader. On USR1 it saves. On TERM or INT it saves slowly, or at a gate, and exits. */
const TRAIN = `
import os, signal, sys, time
worker = os.fork()
if worker == 0:
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGUSR1:
        signal.signal(number, lambda *_: print('the worker was signalled'))
    while True: time.sleep(1)
def stop(number, _):
    print(signal.Signals(number).name)
    time.sleep(0.4)
    while 'gated' in sys.argv and not os.path.exists('/tmp/go'): time.sleep(0.05)
    print('saved')
    os.kill(worker, signal.SIGKILL)
    sys.exit(0)
signal.signal(signal.SIGTERM, stop)
signal.signal(signal.SIGINT, stop)
signal.signal(signal.SIGUSR1, lambda *_: print('SIGUSR1'))
print('ready')
while not os.path.exists('/tmp/go'): time.sleep(0.05)
os.kill(worker, signal.SIGKILL)
`;
const train = 'python /train.py';

const start = async (request) => ready(berth, await berth.client.submit(request));
const startPython = (command, scheduling_parameters = {}, script = '') =>
  start(
    unique('', {
      container_image: PYTHON_IMAGE,
      command,
      scheduling_parameters,
      mounts: { '/train.py': { kind: 'text', content: TRAIN }, '/run.sh': { kind: 'text', content: `${script}\n` } },
    }),
  );

async function logAfterCancel(job) {
  await berth.client.cancel(job.uuid);
  await expectNothingLeft(berth, job);
  return berth.log(job.uuid);
}

describe('a stop', () => {
  const SAVED = 'ready\nSIGTERM\nsaved\n';

  test.each([
    ['dash', `${train}; echo done`],
    ['bash', `${train}; echo done`],
    ['ash', `${train}; echo done`],
    ['bash', `while :; do sh -c '${train}; echo inner'; echo outer; done`],
    ['bash', `${train} | tee /tmp/log; echo done`],
    ['dash', `{ ${train}; echo inner; } | while read line; do echo $line; done; echo done`],
    ['bash', `exec > >(tee /tmp/log); sleep 600 & ${train}; echo done`],
    ['dash', `${train} & wait; echo done`],
    ['dash', `exec ${train}`],
    ['dash', `exec python -c 'import os; os.system("${train}; echo inner"); os.system("sleep 600")'`],
  ])('reaches the program and nothing after it runs: %s -c %s', async (shell, script) => {
    expect(await logAfterCancel(await startPython([shell, '-c', script]))).toBe(SAVED);
  });

  test.each(['dash', 'bash', 'ash'])('by INT, which %s catches unasked, does the same', async (shell) => {
    const job = await startPython([shell, '-c', `${train}; echo done`], { stop_signal: 'INT' });
    expect(await logAfterCancel(job)).toBe('ready\nSIGINT\nsaved\n');
  });

  test("does the same under Docker's init", async () => {
    const job = await startPython(['sh', '-c', `cat /proc/1/comm; ${train}; echo done`], { init: true });
    expect(await logAfterCancel(job)).toBe(`docker-init\n${SAVED}`);
  });

  test('waits for a slow last stage of a pipeline', async () => {
    const job = await startPython(['sh', '-c', `${train} | { cat; sleep 2; echo flushed; }; echo done`]);
    expect(await logAfterCancel(job)).toBe(`${SAVED}flushed\n`);
  });

  test.each([
    [`trap 'echo trapped; exit' TERM; ${train} & wait`, 'ready\ntrapped\n'],
    [`trap 'echo left' EXIT; ${train}; echo done`, `${SAVED}left\n`],
    [`trap 'echo left' EXIT; trap 'echo trapped; exit' TERM; ${train} & wait`, 'ready\ntrapped\nleft\n'],
    [`trap '' TERM; ${train}; echo done`, `${SAVED}done\n`],
  ])("respects a script's traps: %s", async (script, log) => {
    expect(await logAfterCancel(await startPython(['bash', '/run.sh'], {}, script))).toBe(log);
  });

  test.each([
    [['python', '-c', 'import time; print("ready"); time.sleep(600)']],
    [['sh', '-c', 'echo ready; sleep 600; echo done']],
    [['ash', '-c', 'echo ready; while :; do sleep 0.01; done']],
    [['bash', '-c', 'echo ready; while :; do :; done']],
  ])('does not wait for a job with no handler: %j', async (command) => {
    const job = await startPython(command);
    expect(await logAfterCancel(job)).toBe('ready\n');
  });

  test("uses the image's STOPSIGNAL, unless the request names another", async () => {
    const container_image = 'berth-test/stop-signal';
    const source = await berth.docker('create', '--stop-signal', 'SIGUSR2', IMAGE);
    await berth.docker('commit', source, container_image);
    await berth.docker('rm', source);
    const script = `trap "echo USR2; exit" USR2; trap "echo HUP; exit" HUP; echo ready; ${GATE}`;
    expect(await logAfterCancel(await start(unique(script, { container_image })))).toBe('ready\nUSR2\n');
    const named = unique(script, { container_image, scheduling_parameters: { stop_signal: 'HUP' } });
    expect(await logAfterCancel(await start(named))).toBe('ready\nHUP\n');
  });

  test('kills a program that is still saving after its stop timeout', async () => {
    const job = await startPython(['sh', '-c', `${train} gated; echo done`], { stop_timeout: 3 });
    expect(await logAfterCancel(job)).toBe('ready\nSIGTERM\n');
  });
});

test('a signal reaches the program, waits while the job is paused, and lets the shell go on', async () => {
  const job = await startPython(['bash', '-c', `${train} | tee /tmp/log; echo done`]);
  await berth.client.pause(job.uuid);
  await berth.until(job.uuid, 'paused');
  await berth.ok(['kill', '--signal', 'USR1', job.uuid]);
  await expect.poll(() => berth.read(`home/runner/jobs/${job.container_uuid}/signal-0`)).toBe('');
  expect(await berth.docker('inspect', '--format', '{{.State.Status}}', dockerName(job))).toBe('paused');
  await berth.client.resume(job.uuid);
  await expect.poll(() => berth.log(job.uuid)).toBe('ready\nSIGUSR1\n');
  await release(berth, job);
  expect((await berth.client.wait(job.uuid)).outcome).toBe('succeeded');
  expect(await berth.log(job.uuid)).toBe('ready\nSIGUSR1\ndone\n');
});

test('a job finds its id and its thread count, unless its image or its request sets them', async () => {
  const container_image = 'berth-test/with-variables';
  importBusybox(container_image, {}, ['ENV MKL_NUM_THREADS=7']);
  const script = 'echo $BERTH_JOB_ID $BERTH_ATTEMPT $BERTH_RESUMED $OMP_NUM_THREADS $MKL_NUM_THREADS $PYTHONUNBUFFERED';
  const job = await berth.client.run(unique(script, { container_image, environment: { PYTHONUNBUFFERED: 'x' } }));
  expect(await berth.log(job.uuid)).toBe(`${job.uuid} 1 0 1 7 x\n`);
});

test('a stop goes on after the runner has been killed, and sends no second signal', async () => {
  const job = await startPython(['sh', '-c', `${train} gated; echo done`]);
  await berth.client.cancel(job.uuid);
  await expect.poll(() => berth.read(`home/runner/jobs/${job.container_uuid}/stop.json`)).toContain('awaited');
  process.kill(berth.pid('runner'), 'SIGKILL');
  const stopAttempt = async () =>
    JSON.parse(
      await berth.temporal('workflow', 'describe', '-w', job.container_uuid, '-o', 'json'),
    ).pendingActivities.find(
      ({ activityType, state }) => activityType.name === 'killContainer' && state.endsWith('STARTED'),
    )?.attempt;
  await expect.poll(stopAttempt, { interval: 1000 }).toBe(2);
  await release(berth, job);
  await expectNothingLeft(berth, job);
  expect(await berth.log(job.uuid)).toBe('ready\nSIGTERM\nsaved\n');
});

test('--signal warns a job before its time limit, and a job that then ends early is not reused', async () => {
  const text = 'trap "echo warned; exit 0" USR1; sleep 600 & wait';
  const args = ['run', '--json', '--timeout', '10m', '--signal', 'usr1@9m58s', IMAGE, 'sh', '-c', text];
  const [first, second] = [JSON.parse(await berth.ok(args)), JSON.parse(await berth.ok(args))];
  expect([await berth.log(first.uuid), first.container_uuid === second.container_uuid]).toEqual(['warned\n', false]);
  expect((await berth.client.why(second.uuid)).reasons.at(-1)).toContain('it was warned of its time limit');
});
