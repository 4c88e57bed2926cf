import { fstatSync } from 'node:fs';
import { basename } from 'node:path';
import { InvalidInputError } from '../../client/errors.js';
import { containerLog } from '../../client/sdk/logs.js';
import { ATTACH_COMMAND } from '../../model/runners/attach-command.js';
import { send } from '../../streams/pipes.js';
import { api, steer } from '../api.js';
import { SlurmError, say } from '../command.js';
import { TOOLS_PATH } from '../job/spec.js';
import { fetchJobsById, parseJobIds } from '../jobs.js';
import { isSet, type Options } from '../options.js';
import { askJob, execInJob, withTerminal } from '../sessions.js';
import { submit } from '../submit/submit.js';
import { exitCodeOf, LONG_PATIENCE, waitUntil } from '../waiting.js';

// `srun` outside a job: it gets a job of its own, or enters a running one.

const SRUN = `${TOOLS_PATH}/bin/srun`;
/** The options that the `srun` inside a new job needs. The others have shaped the job. */
const OF_THE_STEP = ['label', 'output', 'error', 'input', 'open-mode', 'unbuffered', 'kill-on-bad-exit', 'pty'];
const LEAVING = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

const spelled = (options: Options, names: string[]) =>
  names.filter((name) => isSet(options, name)).map((name) => `--${name}${options[name] && `=${options[name]}`}`);

const hasTerminal = (options: Options) => isSet(options, 'pty') && Boolean(process.stdin.isTTY);

export async function runAsJob(options: Options, command: string[]): Promise<number> {
  const { stdin, stdout } = process;
  const terminal = hasTerminal(options) ? { columns: stdout.columns ?? 0, rows: stdout.rows ?? 0 } : undefined;
  if (isSet(options, 'pty') && !terminal) say('error: Not using a pseudo-terminal, disregarding --pty option');
  const names = OF_THE_STEP.filter((name) => name !== 'pty' || terminal);
  // A character device that is no terminal is /dev/null.
  const readsStdin = Boolean(stdin.isTTY) || !fstatSync(0).isCharacterDevice();
  const words = [SRUN, ...spelled(options, names), '--', ...command];
  const {
    number,
    uuids: [uuid = ''],
  } = await submit(options, { name: basename(String(command[0])), words, terminal, readsStdin });
  if (isSet(options, 'test-only')) return 0;
  const tell = (news: string) => isSet(options, 'quiet') || say(`job ${number} ${news}`);
  for (const signal of LEAVING) process.once(signal, () => steer(uuid, 'cancel').finally(() => process.exit(1)));

  let hasWaited = false;
  const started = await waitUntil(uuid, ({ status, waiting_kind }) => {
    if (waiting_kind && !hasWaited) tell('queued and waiting for resources');
    hasWaited ||= waiting_kind !== null;
    return status === 'running';
  });
  if (hasWaited && started.container?.started_at) tell('has been allocated resources');
  if (!(terminal && (await attach(uuid))) && started.container?.started_at) {
    // The job may end before the session opens, or never read its input.
    if (readsStdin && !terminal) askJob(uuid, ['input'], { stdin }).catch(() => {});
    for await (const { stream, data } of containerLog(api(), started.container.uuid, {
      ...LONG_PATIENCE,
      follow: true,
    }))
      await send(process[stream], data);
  }
  const ended = await waitUntil(uuid);
  if (ended.failure && ended.failure.kind !== 'exit_code') say(`error: job ${number}: ${ended.failure.message}`);
  return exitCodeOf(ended);
}

/** False if the job has ended already, and so has left its output in the log. */
function attach(uuid: string): Promise<boolean> {
  return withTerminal((session) => execInJob(uuid, [ATTACH_COMMAND], session)).then(
    () => true,
    (error) => (error instanceof InvalidInputError ? false : Promise.reject(error)),
  );
}

/** `srun --jobid`, as for a shell beside a job's script. */
export async function runInJob({ jobid = '', ...options }: Options, command: string[]): Promise<number> {
  const [job] = await fetchJobsById(parseJobIds(jobid, 'Invalid job id'));
  const uuid = job?.state === 'RUNNING' && job.head.uuid;
  if (!uuid) throw new SlurmError(`Unable to confirm allocation for job ${jobid}: it is no running job of yours`);
  const names = Object.keys(options).filter((name) => name !== 'pty' || hasTerminal(options));
  const words = ['enter', SRUN, '--overlap', ...spelled(options, names), '--', ...command];
  if (hasTerminal(options)) return withTerminal((session) => askJob(uuid, words, session));
  return askJob(uuid, words, { stdin: process.stdin, stdout: process.stdout });
}
