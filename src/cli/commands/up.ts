import { fork } from 'node:child_process';
import { appendFileSync } from 'node:fs';
import { type Addresses, Home } from '../../client/home.js';
import { messageOf } from '../../model/refusal.js';
import { print, say } from '../output.js';

interface Options {
  detach?: boolean;
  listen?: string;
  runner: boolean;
  config?: string;
}

/** What a detached supervisor tells the command that started it. */
type Report = { notice: string } | { addresses: Addresses } | { error: string };

/** Marks the process that `--detach` starts. */
const DETACHED = 'BERTH_INTERNAL_DETACHED';

export async function up(options: Options): Promise<void> {
  const home = new Home();
  if (process.env[DETACHED]) return superviseDetached(home, options);
  if (!options.detach) return supervise(home, options, say, (addresses) => printAddresses(home, addresses, 'Ctrl-C'));

  const env = { ...process.env, [DETACHED]: '1' };
  const supervisor = fork(String(process.argv[1]), process.argv.slice(2), {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    env,
  });
  const addresses = await new Promise<Addresses>((resolve, reject) => {
    supervisor.on('message', (report: Report) => {
      if ('notice' in report) say(report.notice);
      else if ('error' in report) reject(new Error(report.error));
      else resolve(report.addresses);
    });
    supervisor.once('close', () =>
      reject(new Error('it ended as it started; run "berth up" without --detach to see why')),
    );
  });
  supervisor.disconnect();
  supervisor.unref();
  printAddresses(home, addresses, '"berth down"');
}

async function superviseDetached(home: Home, options: Options): Promise<void> {
  delete process.env[DETACHED];
  const report = (message: Report) => new Promise((sent) => process.send?.(message, sent));
  const notice = (line: string) => {
    if (process.connected) void report({ notice: line });
    else
      appendFileSync(
        home.path('berth.log'),
        `${JSON.stringify({ time: new Date(), name: 'supervisor', msg: line })}\n`,
      );
  };
  await supervise(home, options, notice, (addresses) => void report({ addresses })).catch(async (error) => {
    await report({ error: messageOf(error) });
    process.exit(1);
  });
}

async function supervise(
  home: Home,
  options: Options,
  notice: (line: string) => void,
  onUp: (addresses: Addresses) => void,
) {
  const [{ loadSettings }, { up: start }] = await Promise.all([
    import('../../workers/settings.js'),
    import('../../workers/up.js'),
  ]);
  process.title = 'berth up';
  const interrupt = new AbortController();
  const stopped = new Promise((resolve) => interrupt.signal.addEventListener('abort', resolve));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.on(signal, () => interrupt.abort(new Error('it was interrupted')));

  const settings = loadSettings(home, options.config, { listen: options.listen });
  const running = await start(home, settings, { runner: options.runner, say: notice, signal: interrupt.signal });
  onUp(running.addresses);
  await stopped;
  await running.stop();
}

function printAddresses(home: Home, { url, temporal, temporal_ui }: Addresses, stop: string): void {
  print(`Berth is up. Stop it with ${stop}.
  API              ${url}  (reference: ${url}/docs)
  Temporal Web UI  ${temporal_ui}
  Temporal         ${temporal}
  State and log    ${home.folder}`);
}
