import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir, uptime } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { Client } from '../../dist/client/index.js';
import { TestCluster } from '../support/cluster.js';
import { StandInGpus } from '../support/gpus.js';
import { makeMistakes } from './careless-user.js';
import { check } from './checker.js';
import { ALLOWED_SECONDS } from './checkpoints.js';
import { EmbeddedControl, StackControl } from './control-planes.js';
import { FAULTS, LOST_RUNNER_SECONDS } from './faults.js';
import { JOB_TIMEOUT_MS, persistently } from './retry.js';
import { watchCheckpoints } from './stored-checkpoints.js';
import { plannedJob, randomFrom } from './workload.js';

const RUNNERS = ['one', 'two'];
const UNFINISHED_AT_ONCE = 16;
const FAULTS_AT_ONCE = 2;
const MOVES_JOBS = ['machine', 'drain'];

/**
 * Runs jobs on test hosts while faults strike, and checks the outcome. It needs root. `cli` is another build's. With
 * `production` the control host runs the Compose stack, with two control processes. With a `sweep` of some size, a
 * careless user's mistakes come before the faults.
 */
export async function runChaos({ seed, jobs, faults, kindsOf, cli, production = false, sweep = 0, say = () => {} }) {
  const random = randomFrom(seed);
  const plane = production ? new StackControl() : new EmbeddedControl();
  const faultKinds = { ...plane.faults, ...FAULTS };
  const planned = Array.from({ length: jobs }, (_, index) => plannedJob(index, random, kindsOf?.(index) ?? plane.jobs));
  const folder = mkdtempSync(join(tmpdir(), 'berth-chaos-'));
  const gpus = RUNNERS.map((id) => new StandInGpus([{ id, model: 'NVIDIA A10', mib: 23_028 }]));
  const cluster = new TestCluster();
  try {
    const clients = await setUp(cluster, plane, folder, gpus, cli);
    const progress = {
      submitted: 0,
      struck: Object.fromEntries(Object.keys(faultKinds).map((name) => [name, 0])),
      outcomes: {},
    };
    const [other, , , careless] = clients;
    const mistakes = sweep ? await makeMistakes({ careless, other, sweep }) : undefined;
    const queue = [...planned];
    const submitters = Array.from({ length: UNFINISHED_AT_ONCE }, async () => {
      for (let job = queue.shift(); job; job = queue.shift()) {
        const client = clients[job.user];
        await submitTwice(client, job);
        progress.submitted += 1;
        const checkpoints = job.request.checkpoint_path ? watchCheckpoints(client, job) : [];
        const outcome = await outcomeOf(client, job);
        job.hasEnded = true;
        job.checkpoints = await checkpoints;
        progress.outcomes[outcome] = (progress.outcomes[outcome] ?? 0) + 1;
      }
    });
    const [timeline] = await Promise.all([
      strike(cluster, { planned, faults, faultKinds, random, progress, say }),
      ...submitters,
    ]);
    await mistakes?.finish();
    for (const url of plane.urls)
      await persistently(() => fetch(`${url}/readyz`).then(({ ok }) => ok || Promise.reject(new Error('not ready'))));
    const { broken, slow, resumed } = await check(cluster, plane, join(folder, 'witness'), planned, timeline, sweep);
    return {
      ...progress,
      resumed,
      slow,
      besideMistakes: mistakes?.figures,
      broken: [...(mistakes?.broken ?? []), ...broken],
    };
  } finally {
    await plane.dispose().finally(() => cluster.dispose());
    for (const name of RUNNERS) await execa('umount', ['--lazy', join(folder, name)], { reject: false });
    for (const one of gpus) one.dispose();
    rmSync(folder, { recursive: true });
  }
}

async function setUp(cluster, plane, folder, gpus, cli) {
  mkdirSync(join(folder, 'witness'));
  // Before the daemons start, since they see only the mounts that exist by then.
  for (const name of RUNNERS)
    await execa('mount', ['--mkdir', '-t', 'tmpfs', '-o', 'size=48m', 'none', join(folder, name)]);
  const settings = {
    lost_runner_time: LOST_RUNNER_SECONDS,
    set_aside_time: 5,
    retry_backoff: 0.5,
    stop_grace: 0.2,
    runner_min_free: '8m',
    runner_vcpus: 4,
    additional_mounts: `${folder}/witness:/witness`,
  };
  const [control, ...runners] = await Promise.all([
    cluster.addHost('control', { settings, cli }),
    ...RUNNERS.map((name, at) => cluster.addHost(name, { ...gpus[at].hostOptions, settings, cli })),
  ]);
  await plane.start(control);
  for (const runner of runners) {
    runner.scratch = join(folder, runner.name);
    mkdirSync(runner.home);
    symlinkSync(runner.scratch, join(runner.home, 'runner'));
    await cluster.join(runner);
  }
  const users = await Promise.all(['ann', 'bo', 'cy', 'careless'].map((name) => control.addUser(name)));
  return users.map(({ token }, at) => new Client({ url: plane.urls[at % plane.urls.length], token }));
}

/** Submits a job twice under one key, as a client does whose first reply was lost. */
async function submitTwice(client, job) {
  const submit = () => persistently(() => client.submit(job.request, { idempotencyKey: job.request.name }));
  await submit();
  job.uuid = (await submit()).uuid;
}

async function outcomeOf(client, job) {
  if (job.kind === 'cancelled')
    await sleep(job.request.environment.TICKS * 300).then(() => persistently(() => client.cancel(job.uuid)));
  const signal = AbortSignal.timeout(JOB_TIMEOUT_MS);
  return persistently(() => client.wait(job.uuid, { signal })).then(
    ({ outcome }) => outcome,
    () => 'unfinished',
  );
}

/** Spreads the faults evenly over the jobs, with each kind once in every round. Returns when and where each struck. */
async function strike(cluster, { planned, faults, faultKinds, random, progress, say }) {
  const timeline = [];
  const underWay = new Map();
  async function strikeOnce(name, drawn, own) {
    const runner = (MOVES_JOBS.includes(name) && (await runnerWithWorkToLose(cluster, planned))) || drawn;
    // The jobs note their steps by the same clock.
    const from = uptime();
    await faultKinds[name](cluster, runner, own);
    timeline.push({ name, runner: runner.name, from, to: uptime() });
  }
  let round = [];
  for (let count = 0; count < faults; count += 1) {
    if (round.length === 0)
      round = Object.keys(faultKinds)
        .map((name) => [random(), name])
        .sort()
        .map(([, name]) => name);
    const [name, runner, own] = [round.pop(), cluster.hosts[random.pick(RUNNERS)], randomFrom(random() * 2 ** 31)];
    while (
      progress.submitted < (planned.length * (count + 1)) / (faults + 1) ||
      underWay.size >= FAULTS_AT_ONCE ||
      underWay.has(name)
    )
      await sleep(100);
    await sleep(1000 * own());
    say(`fault ${count + 1} of ${faults}, at job ${progress.submitted}: ${name}`);
    progress.struck[name] += 1;
    underWay.set(
      name,
      strikeOnce(name, runner, own).then(() => underWay.delete(name)),
    );
  }
  await Promise.all(underWay.values());
  return timeline;
}

/** A runner whose checkpointed job has done more work than it may lose, if there is one soon. */
async function runnerWithWorkToLose({ hosts }, planned) {
  for (let tries = 0; tries < 20; tries += 1, await sleep(500)) {
    for (const { uuid } of planned.filter((job) => job.kind === 'checkpointed' && job.uuid && !job.hasEnded)) {
      const { container } = await persistently(() => hosts.control.client.show(uuid));
      const seconds = container?.state === 'Running' ? (Date.now() - Date.parse(container.started_at)) / 1000 : 0;
      if (seconds > 2 * ALLOWED_SECONDS) return hosts[container.runner];
    }
  }
}
