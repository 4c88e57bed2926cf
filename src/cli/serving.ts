import { fork } from 'node:child_process';
import type { Home } from '../client/local/home.js';
import { messageOf } from '../model/refusal.js';
import type { Running, SupervisorOptions } from '../service/supervisor.js';
import { print, say } from './output.js';

type Start = (options: SupervisorOptions) => Promise<Running>;

/** What a detached supervisor tells the command that started it. */
type Report = { notice: string } | { banner: string } | { error: string };

/** Marks the process that `--detach` starts. */
const DETACHED = 'BERTH_INTERNAL_DETACHED';

export function requireLinux(): void {
  if (process.platform !== 'linux')
    throw new Error('a control host or a runner needs Linux. From here, use one with "berth login URL".');
}

/** Runs a supervisor until it is told to stop: in this process or, with `detach`, in one that outlives it. */
export async function serve(home: Home, detach: boolean | undefined, start: Start): Promise<void> {
  requireLinux();
  const { SERVICE_VARIABLE } = await import('../service/systemd/unit-file.js');
  if (process.env[SERVICE_VARIABLE]) {
    // The rest of the banner has a link that logs in as the admin, and other users may read the journal.
    return supervise(start, say, (banner) => print(String(banner.split('\n')[0])), true);
  }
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
  const log = new (await import('../service/log-file.js')).LogFile(home.logFile);
  const report = (message: Report) => new Promise((sent) => process.send?.(message, sent));
  const notice = (line: string) => {
    if (process.connected) void report({ notice: line });
    else log.note(line);
  };
  await supervise(start, notice, (banner) => void report({ banner })).catch(async (error) => {
    if (process.connected) await report({ error: messageOf(error) });
    else notice(messageOf(error));
    await log.flush();
    process.exit(1);
  });
}

async function supervise(
  start: Start,
  notice: (line: string) => void,
  onUp: (banner: string) => void,
  isService = false,
): Promise<void> {
  // This also takes a join token out of the process list.
  process.title = 'berth supervisor';
  // Any other command ends when its output is closed or full.
  for (const stream of [process.stdout, process.stderr]) stream.removeAllListeners('error').on('error', () => {});
  const interrupt = new AbortController();
  const stopped = new Promise((resolve) => interrupt.signal.addEventListener('abort', resolve));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.on(signal, () => interrupt.abort(new Error('it was interrupted')));
  let hasWaited = false;
  const waiting = (banner: string) => {
    hasWaited = true;
    onUp(banner);
  };
  const running = await start({ say: notice, waiting, signal: interrupt.signal }).catch((error) => {
    // A stop that was asked for is no failure, after which systemd would start Berth again.
    if (!(interrupt.signal.aborted && (hasWaited || isService))) throw error;
  });
  if (!running) return;
  if (hasWaited) notice(String(running.banner.split('\n')[0]));
  else onUp(running.banner);
  await stopped;
  await running.stop();
}
