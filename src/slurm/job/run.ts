import type { StdioOptions } from 'node:child_process';
import { existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fillPattern } from '../file-patterns.js';
import { formatTime } from '../values.js';
import type { JobContext } from './context.js';
import { follow, OutputFiles, writerOf } from './files.js';
import { NodeAgent } from './node-agent.js';
import { exitCodeOf, othersRun, signalProcess, start } from './processes.js';
import { sendOrder } from './protocol.js';
import { SCRIPT_PATH, STOP_SIGNAL, WARNING_SIGNAL } from './spec.js';

/** These come from `berth signal`, and go on to the script and the steps. */
const PASSED_ON = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'] as const;
const COPY_MS = 1000;
const STOP_CHECK_MS = 100;
/** Berth's clock for the time limit starts a moment before this program does. */
const START_SECONDS = 5;

/** The life of one node. The first runs the script, and the others run tasks until it has ended. */
export async function runNode(job: JobContext): Promise<number> {
  const { spec } = job;
  let leave = () => {};
  const left = new Promise<void>((resolve) => {
    leave = resolve;
  });
  const agent = new NodeAgent(job, leave);
  let complain = (line: string): void => void process.stderr.write(line);
  const { warning } = spec;
  if (warning) process.on(WARNING_SIGNAL, () => agent.signal(warning.signal, warning.targets));
  // A terminal sends its keys' signals to the command itself.
  for (const signal of PASSED_ON)
    process.on(signal, () => (spec.mode !== 'terminal' || signal === 'SIGHUP') && agent.signal(signal, 'all'));
  process.on(STOP_SIGNAL, () => {
    agent.isStopping = true;
    if (job.rank === 0) complain(stopNotice(spec.timeLimit));
    for (const signal of ['SIGCONT', 'SIGTERM'] as const) signalProcess(-1, signal);
    leave();
  });
  await agent.listen();

  let code = 0;
  let copyOutput = () => {};
  if (job.rank > 0) await left;
  else if (!agent.isStopping) {
    process.umask(spec.umask);
    if (!existsSync(spec.startIn)) throw new Error(`the job's runner has no ${spec.startIn}`);
    const env = job.environment();
    const batch = spec.mode === 'batch' ? openStreams(job, env) : undefined;
    if (batch) ({ complain, copyOutput } = batch);
    setInterval(copyOutput, COPY_MS);
    const stdio = batch?.stdio ?? [
      { terminal: 'inherit', piped: 'pipe' }[spec.mode as string] ?? 'ignore',
      'inherit',
      'inherit',
    ];
    const words = batch ? [...scriptCommand(spec.isEncoded), ...spec.words] : spec.words;
    const { child, ended } = start(words, { cwd: spec.startIn, env, stdio: stdio as StdioOptions }, complain);
    agent.main = child;
    code = exitCodeOf(await ended);
  }
  // A shell ends at once on TERM, while its programs may still be saving. Berth ends the wait with the grace time.
  while (agent.isStopping && othersRun()) await sleep(STOP_CHECK_MS);
  copyOutput();
  if (job.rank === 0 && code === 0 && !agent.isStopping)
    await Promise.allSettled(
      job.hosts.slice(1).map(async (_, at) => (await sendOrder(job, at + 1, { type: 'end' })).frames.next()),
    );
  return code;
}

function stopNotice(timeLimit: number): string {
  const cause = timeLimit > 0 && process.uptime() > timeLimit - START_SECONDS ? ' DUE TO TIME LIMIT' : '';
  return `slurmstepd: error: *** JOB ${process.env.SLURM_JOB_ID} ON ${hostname()} CANCELLED AT ${formatTime(Date.now())}${cause} ***\n`;
}

/** The interpreter is named outright, so that the error for one that the image lacks says which it is. */
function scriptCommand(isEncoded: boolean): string[] {
  const path = isEncoded ? '/tmp/slurm_script' : SCRIPT_PATH;
  if (isEncoded) writeFileSync(path, Buffer.from(readFileSync(SCRIPT_PATH, 'utf8'), 'base64'), { mode: 0o700 });
  const [, interpreter = '', argument] = /^#![ \t]*(\S*)[ \t]*(.*?)[ \t]*$/m.exec(readFileSync(path, 'utf8')) ?? [];
  return [interpreter || '/bin/sh', ...(argument ? [argument] : []), path];
}

function openStreams(job: JobContext, env: Record<string, string>) {
  const { output = '/dev/null', error = output, input = '/dev/null', workDir, openMode } = job.spec;
  const values = { ...job.patternValues(env), J: env.SLURM_JOB_ID, s: 'batch', t: 0, n: 0, N: hostname() };
  const files = new OutputFiles(workDir, openMode);
  const [stdout, stderr] = [files.open(fillPattern(output, values)), files.open(fillPattern(error, values))];
  const copies = [follow(stdout, process.stdout), ...(stderr === stdout ? [] : [follow(stderr, process.stderr)])];
  const quietly = (work: () => void) => {
    try {
      work();
    } catch {
      // A shared disk that is full or away must not end the job from here.
    }
  };
  return {
    stdio: [openSync(resolve(workDir, fillPattern(input, values)), 'r'), stdout, stderr],
    complain: (line: string) => quietly(() => writerOf(stderr)(line)),
    copyOutput: () => copies.forEach(quietly),
  };
}
