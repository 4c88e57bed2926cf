import { resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { FRAME, frame } from '../../streams/frames.js';
import { send } from '../../streams/pipes.js';
import { say } from '../command.js';
import { JobContext } from '../job/context.js';
import { exitCodeOf, start } from '../job/processes.js';
import { type Channel, SIGNAL, sendOrder, type TaskEnd } from '../job/protocol.js';
import type { Grant } from '../job/steps.js';
import { isSet, type Options } from '../options.js';
import { formatCounts, formatIndexes, sum } from '../ranges.js';
import { exportedOf } from '../submit/exports.js';
import { asText } from '../submit/variables.js';
import { cannotCreate, planStep, type StepPlan } from './plan.js';
import { type Sink, StepStreams } from './streams.js';

const PASSED_ON = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'] as const;
const BUSY_NOTICE_MS = 60_000;
const SIGNAL_TEXTS: Partial<Record<NodeJS.Signals, string>> = {
  SIGTERM: 'Terminated',
  SIGKILL: 'Killed',
  SIGSEGV: 'Segmentation fault',
  SIGABRT: 'Aborted',
  SIGUSR1: 'User defined signal 1',
  SIGUSR2: 'User defined signal 2',
};

interface Task {
  id: number;
  rank: number;
  host: string;
  variables: Record<string, string>;
}

/** Runs a step on the nodes of the job that this process is in, and returns the highest exit code of its tasks. */
export async function launchStep(options: Options, words: string[]): Promise<number> {
  const job = new JobContext();
  const isTerminal = isSet(options, 'pty');
  const plan = planStep(isTerminal ? { ...options, ntasks: '1', nodes: '1', overlap: '' } : options, job);
  const turn = await sendOrder(job, 0, { type: 'step', ask: plan.ask });
  const notice = setTimeout(
    () =>
      say(`Job ${process.env.SLURM_JOB_ID} step creation temporarily disabled, retrying (Requested nodes are busy)`),
    isSet(options, 'quiet') ? 2 ** 30 : BUSY_NOTICE_MS,
  );
  const { value: answer } = await turn.frames.next().finally(() => clearTimeout(notice));
  if (!answer) throw cannotCreate('Invalid generic resource (gres) specification');
  const grant = JSON.parse(String(answer.data)) as Grant;
  const tasks = tasksOf(job, plan, grant, options);
  const cwd = resolve(options.chdir ?? '.');
  const exported = exportedOf(options.export ?? process.env.SLURM_EXPORT_ENV, process.env, (name) =>
    /^(SLURM_|PATH$|CUDA_VISIBLE)/.test(name),
  );
  const envOf = (task: Task | undefined) => ({ ...exported, ...task?.variables, PWD: cwd });

  if (isTerminal) {
    process.on('SIGINT', () => {});
    return exitCodeOf(
      await start(words, { cwd, env: envOf(tasks[0]), stdio: 'inherit' }, (line) => process.stderr.write(line)).ended,
    );
  }

  const streams = new StepStreams(options, tasks.length, cwd);
  const prepared = tasks.map((task) => {
    const { id: t, host: N, variables } = task;
    const values = {
      ...job.patternValues(process.env),
      J: `${process.env.SLURM_JOB_ID}.${grant.step}`,
      s: grant.step,
      t,
      N,
      n: variables.SLURM_NODEID,
    };
    return {
      task,
      stdin: streams.source(t, values),
      stdout: streams.sink('stdout', t, values),
      stderr: streams.sink('stderr', t, values),
    };
  });
  const order = { type: 'task', step: grant.step, words, cwd, umask: process.umask() } as const;
  const running = await Promise.all(
    prepared.map(async (one) => ({
      ...one,
      channel: await sendOrder(job, one.task.rank, { ...order, env: envOf(one.task) }),
    })),
  );
  const signalAll = (signal: NodeJS.Signals) => {
    for (const { channel } of running) channel.socket.write(frame(SIGNAL, signal));
  };
  for (const signal of PASSED_ON) process.on(signal, () => signalAll(signal));
  for (const source of new Set(running.map(({ stdin }) => stdin)))
    void passInput(
      source,
      running.filter(({ stdin }) => stdin === source).map(({ channel }) => channel),
    );

  const killsAll = (options['kill-on-bad-exit'] ?? process.env.SLURM_KILL_BAD_EXIT ?? '0') !== '0';
  const ends = await Promise.all(
    running.map(async ({ task, channel, stdout, stderr }) => {
      const end = await copyOutput(channel, stdout, stderr);
      if (killsAll && exitCodeOf(end) !== 0) signalAll('SIGKILL');
      return { task, end };
    }),
  );
  reportFailures(ends);
  return Math.max(...ends.map(({ end }) => exitCodeOf(end)));
}

function tasksOf(job: JobContext, plan: StepPlan, { step, nodes }: Grant, options: Options): Task[] {
  const hostOf = (rank: number) => String(job.hosts[rank]?.name);
  const total = sum(plan.tasks);
  const ofStep = {
    ...{
      SLURM_STEP_ID: step,
      SLURM_STEPID: step,
      SLURM_NTASKS: total,
      SLURM_NPROCS: total,
      SLURM_STEP_NUM_TASKS: total,
    },
    ...{ SLURM_NNODES: nodes.length, SLURM_STEP_NUM_NODES: nodes.length },
    SLURM_STEP_NODELIST: nodes.map(({ rank }) => hostOf(rank)).join(),
    SLURM_TASKS_PER_NODE: formatCounts(plan.tasks),
    SLURM_STEP_TASKS_PER_NODE: formatCounts(plan.tasks),
    SLURM_LAUNCH_NODE_IPADDR: job.hosts[job.rank]?.address,
    SLURM_CPUS_PER_TASK: options['cpus-per-task'],
    SLURM_NTASKS_PER_NODE: options['ntasks-per-node'],
  };
  return nodes.flatMap(({ rank, gpus }, at) => {
    const ids = Array.from({ length: Number(plan.tasks[at]) }, (_, local) => sum(plan.tasks.slice(0, at)) + local);
    return ids.map((id, local) => {
      const { gpusPerTask: each } = plan;
      const devices = (each ? gpus.slice(local * each, (local + 1) * each) : gpus).join() || undefined;
      const own = { SLURM_PROCID: id, SLURM_LOCALID: local, SLURM_NODEID: at, SLURM_GTIDS: ids.join() };
      const variables = asText({ ...ofStep, ...own, CUDA_VISIBLE_DEVICES: devices, SLURM_STEP_GPUS: devices });
      return { id, rank, host: hostOf(rank), variables };
    });
  });
}

async function passInput(source: Readable | undefined, channels: Channel[]): Promise<void> {
  const sendAll = (bytes: Buffer) => Promise.all(channels.map(({ socket }) => send(socket, bytes)));
  try {
    for await (const data of source ?? []) await sendAll(frame(FRAME.stdin, data));
  } catch (error) {
    say(`error: its input cannot be read: ${error}`);
  }
  await sendAll(frame(FRAME.endOfInput));
}

/** A task whose node has gone counts as killed. */
async function copyOutput({ frames }: Channel, stdout: Sink, stderr: Sink): Promise<TaskEnd> {
  let end: TaskEnd = { signal: 'SIGKILL' };
  for (;;) {
    const { value } = await frames.next().catch(() => ({ value: undefined }));
    if (value?.type === FRAME.exit) end = JSON.parse(String(value.data));
    if (!value || value.type === FRAME.exit) break;
    await (value.type === FRAME.stdout ? stdout : stderr)(value.data);
  }
  for (const sink of [stdout, stderr]) await sink(Buffer.alloc(0));
  return end;
}

function reportFailures(ends: { task: Task; end: TaskEnd }[]): void {
  const groups = new Map<string, { host: string; how: string; ids: number[] }>();
  for (const { task, end } of ends.filter((one) => exitCodeOf(one.end) !== 0)) {
    const how = 'code' in end ? `Exited with exit code ${end.code}` : (SIGNAL_TEXTS[end.signal] ?? end.signal);
    if (!groups.get(task.host + how)?.ids.push(task.id))
      groups.set(task.host + how, { host: task.host, how, ids: [task.id] });
  }
  for (const { host, how, ids } of groups.values())
    say(`error: ${host}: task${ids.length > 1 ? 's' : ''} ${formatIndexes(ids, null)}: ${how}`);
}
