import { execa } from 'execa';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { IMAGE, statusOfRunner, useCluster } from '../support/e2e.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';

/** Python loads this by itself. It slows down the first SLOW_ATTEMPTS attempts, so that none of them can finish. */
const PACE = `import builtins, os, time
attempt = int(os.environ["BERTH_ATTEMPT"])
is_rerun = attempt == 1 and os.path.exists("/ckpt/state.json")
if attempt <= int(os.environ["SLOW_ATTEMPTS"]) and not is_rerun:
    show = builtins.print
    builtins.print = lambda *words: (show(*words), time.sleep(0.5))
`;
const CHECKPOINT = ['--checkpoint', '/ckpt', '--checkpoint-every', '1s'];
const PATIENCE = { timeout: 90_000, interval: 200 };

let control, model;
const cluster = useCluster(async (cluster) => {
  const settings = { lost_runner_time: 8, retry_backoff: 0.1, runner_ram: '2g' };
  const [host, one, two] = await Promise.all(
    ['control', 'one', 'two'].map((name) => cluster.addHost(name, { settings })),
  );
  control = host;
  control.write({ 'pace/sitecustomize.py': PACE });
  await Promise.all([control.up('--no-runner', '--overlay', '10.128.0.0/12/6/14'), importPythonImage(one.env)]);
  await Promise.all([
    execa('docker', ['save', PYTHON_IMAGE], { env: one.env, buffer: false }).pipe('docker', ['load'], { env: two.env }),
    ...[one, two].map((runner) => cluster.join(runner)),
  ]);
  await control.ok(['run', ...training(0, '--out', 'undisturbed:/out')]);
  model = control.read('undisturbed/model.json');
  await vi.waitUntil(
    async () => (await control.client.network.status()).links.every((link) => !link.problem),
    PATIENCE,
  );
});

const training = (slowAttempts, ...flags) => [
  ...['-m', '256m', '--in', `${root}examples/train:/code`, '--in', 'pace:/pace', '-w', '/code'],
  ...['-e', 'PYTHONPATH=/pace', '-e', `SLOW_ATTEMPTS=${slowAttempts}`, ...flags],
  ...[PYTHON_IMAGE, 'sh', '-c', 'python train.py; echo done'],
];
const show = async (id) => JSON.parse(await control.ok(['show', '--json', id]));
const endings = ({ attempts }) => attempts.map(({ failure, exit_code }) => failure?.kind ?? exit_code);
const logsOf = ({ uuid, attempts }) =>
  Promise.all(attempts.map((_, index) => control.ok(['logs', '--attempt', String(index + 1), uuid])));
const stepIn = (log, words) => Number(new RegExp(`${words} at step (\\d+)`).exec(log)?.[1]);

/** Waits until this attempt has a checkpoint of its own that holds the file. */
function untilSaved(id, attempt, file) {
  return vi.waitUntil(async () => {
    const job = await control.client.show(id);
    if (job.state === 'Final' || job.attempts.length > attempt)
      throw new Error(`attempt ${attempt} is over: ${JSON.stringify(job.attempts)}`);
    if (job.attempts.length < attempt || job.checkpoint?.container_uuid !== job.container_uuid) return false;
    if (job.checkpoint.portable_data_hash === job.container.resumed_from?.portable_data_hash) return false;
    return (await control.client.ls(job.checkpoint.portable_data_hash)).some(({ path }) => path === file) && job;
  }, PATIENCE);
}

/** Cuts a runner off until Berth has given it up. */
async function lose(name) {
  onTestFinished(() => cluster.setCut(cluster.hosts[name], false));
  await cluster.setCut(cluster.hosts[name], true);
  await expect.poll(() => statusOfRunner(control, name), PATIENCE).toBe('lost');
}

async function bringBack(name) {
  await cluster.setCut(cluster.hosts[name], false);
  await expect.poll(() => statusOfRunner(control, name), PATIENCE).toBe('ready');
}

test('a training run that is preempted, moved, loses its machine and runs out of time ends with the same model', async () => {
  const flags = [...CHECKPOINT, '--preemptible', '--priority', '100', '--timeout', '15s', '--requeue'];
  const id = await control.ok(['run', '-d', ...training(4, ...flags, '--out', '/out')]);
  const saved = async (attempt) => (await untilSaved(id, attempt, 'state.json')).container.runner;

  await control.ok(['run', '--runner', await saved(1), '-m', '2g', IMAGE, 'true']);
  const drained = await saved(2);
  await control.ok(['runner', 'drain', '--now', drained]);
  const lost = await saved(3);
  await control.ok(['runner', 'drain', '--undo', drained]);
  await lose(lost);
  await saved(4);
  await bringBack(lost);
  await control.ok(['wait', id]);

  const job = await show(id);
  expect(endings(job)).toEqual(['preempted', 'drained', 'runner', 'time_limit', 0]);
  expect(job.attempts.map(({ counted }) => counted)).toEqual([false, false, true, false, true]);
  expect(job.attempts.slice(1, 4).map(({ runner }) => runner)).toEqual([drained, lost, drained]);
  await control.ok(['get', id, 'disturbed']);
  expect(control.read('disturbed/model.json')).toBe(model);

  const logs = await logsOf(job);
  const starts = logs.map((log) => stepIn(log, 'starting'));
  // Python heard each stop through the shell, and the next attempt went on from that very step.
  for (const index of [0, 1, 3]) expect(stepIn(logs[index], 'stopped'), logs[index]).toBe(starts[index + 1]);
  expect(starts[3]).toBeGreaterThan(starts[2]);
  expect(logs.map((log) => log.includes('done'))).toEqual([false, false, false, false, true]);
  expect(logs[4]).toMatch(/accuracy 0\.9\d+\ndone$/);

  expect(job.attempts.map(({ resumed_from }) => resumed_from?.container_uuid)).toEqual([
    undefined,
    ...job.attempts.slice(0, -1).map(({ container_uuid }) => container_uuid),
  ]);
  expect(job.container.resumed_from).toEqual(job.attempts[4].resumed_from);

  const again = await control.ok(['run', '--json', '--only-reuse', ...training(4, ...flags, '--out', 'again:/out')]);
  expect([JSON.parse(again).container_uuid, control.read('again/model.json')]).toEqual([job.container_uuid, model]);
});

test('a run that stopped at the warning of its time limit is resumed with a longer one', async () => {
  const flags = [...CHECKPOINT, '--name', 'short', '--timeout', '60s', '--signal', 'USR1@55s', '--out', '/out'];
  const command = [...training(1, ...flags).slice(0, -3), 'python', 'train.py', '--save-every', '17'];
  const first = await control.cli(['run', ...command]);
  expect([first.exitCode, first.stdout, first.stderr]).toEqual([
    138,
    expect.stringMatching(/by SIGUSR1$/),
    expect.stringContaining('berth rerun --resume'),
  ]);
  const failed = await show('short');

  const resumed = await control.ok(['rerun', '--resume', '--timeout', '1h', '--out', 'resumed', 'short']);
  expect([stepIn(resumed, 'starting'), control.read('resumed/model.json')]).toEqual([
    stepIn(first.stdout, 'stopped'),
    model,
  ]);
  expect((await show('short')).container).toMatchObject({
    resumed_from: failed.checkpoint,
    scheduling_parameters: { max_run_time: 3600 },
  });
});

describe('the nodes of a job', () => {
  /** Each node's checkpoint tells its story so far. A node finishes at the start that the first argument numbers. */
  const STORY = `add() { story="$story $1"; echo $story > /ckpt/next; mv /ckpt/next /ckpt/story; }
    story=$(cat /ckpt/story 2>/dev/null || echo node$NODE_RANK)
    trap 'add stop; exit 143' TERM
    add start
    if [ $(grep -o start /ckpt/story | wc -l) = $1 ]; then cp /ckpt/story /out; else sleep 600 & wait; fi`;
  // Two such nodes do not fit on one runner.
  const nodes = (lastStart, ...flags) => [
    ...['run', '--nodes', '2', '-m', '1500m', ...CHECKPOINT, ...flags],
    ...[IMAGE, 'sh', '-c', STORY, 'sh', String(lastStart)],
  ];
  const stories = (folder) => [0, 1].map((rank) => control.read(`${folder}/${rank}/story`).trim());
  const membersOf = async (name) => (await control.client.batches.show(name)).requests;

  test('go on from the last round that all saved when one is lost, and from their last when resumed', async () => {
    await control.ok(nodes(3, '-d', '--name', 'pair', '--out', '/out'));
    const members = await membersOf('pair');
    const saved = (attempt) => Promise.all(members.map(({ uuid }) => untilSaved(uuid, attempt, 'story')));
    const { runner } = (await saved(1))[1].container;
    await lose(runner);
    await bringBack(runner);
    await saved(2);
    expect((await membersOf('pair')).map(endings)).toEqual([
      ['peer', null],
      ['runner', null],
    ]);

    await control.ok(['cancel', 'pair']);
    await control.ok(['rerun', '--resume', '--out', 'pair', 'pair']);
    // Node 0 also saved a "stop" after its first start, in a round that the lost node had no part in.
    expect(stories('pair')).toEqual(['node0 start start stop start', 'node1 start start stop start']);
  });

  test('are requeued together at their time limit', async () => {
    await control.ok(nodes(2, '--timeout', '5s', '--requeue', '--attempts', '1', '--out', 'requeued:/out'));
    expect(stories('requeued')).toEqual(['node0 start stop start', 'node1 start stop start']);
  });
});
