import { fork } from 'node:child_process';
import { appendFileSync } from 'node:fs';
import type { Home } from '../client/local/home.js';
import { messageOf } from '../model/refusal.js';
import type { Running, SupervisorOptions } from '../service/supervisor.js';
import { print, say } from './output.js';

type Start = (options: SupervisorOptions) => Promise<Running>;

/** What a detached supervisor tells the command that started it. */
type Report = { notice: string } | { banner: string } | { error: string };

/** Marks the process that `--detach` starts. */
const DETACHED = 'BERTH_INTERNAL_DETACHED';

/** Runs a supervisor until it is told to stop: in this process or, with `detach`, in one that outlives it. */
export async function serve(home: Home, detach: boolean | undefined, start: Start): Promise<void> {
  if (process.env[DETACHED]) return superviseDetached(home, start);
  if (!detach) return supervise(start, say, (banner) => print(`${banner}\nStop it with Ctrl-C.`));

  const env = { ...process.env, [DETACHED]: '1' };
  const supervisor = fork(String(process.argv[1]), process.argv.slice(2), {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    env,
  });
  const banner = await new Promise<string>((resolve, reject) => {
    supervisor.on('message', (report: Report) => {
      if ('notice' in report) say(report.notice);
      else if ('error' in report) reject(new Error(report.error));
      else resolve(report.banner);
    });
    supervisor.once('close', () => reject(new Error('it ended as it started; run it without --detach to see why')));
  });
  supervisor.disconnect();
  supervisor.unref();
  print(`${banner}\nStop it with "berth down".`);
}

async function superviseDetached(home: Home, start: Start): Promise<void> {
  delete process.env[DETACHED];
  const report = (message: Report) => new Promise((sent) => process.send?.(message, sent));
  const notice = (line: string) => {
    if (process.connected) void report({ notice: line });
    else appendFileSync(home.logFile, `${JSON.stringify({ time: new Date(), name: 'supervisor', msg: line })}\n`);
  };
  await supervise(start, notice, (banner) => void report({ banner })).catch(async (error) => {
    await report({ error: messageOf(error) });
    process.exit(1);
  });
}

async function supervise(start: Start, notice: (line: string) => void, onUp: (banner: string) => void): Promise<void> {
  // This also takes a join token out of the process list.
  process.title = 'berth supervisor';
  const interrupt = new AbortController();
  const stopped = new Promise((resolve) => interrupt.signal.addEventListener('abort', resolve));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.on(signal, () => interrupt.abort(new Error('it was interrupted')));
  const running = await start({ say: notice, signal: interrupt.signal });
  onUp(running.banner);
  await stopped;
  await running.stop();
}
