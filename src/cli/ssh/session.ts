import { EventEmitter } from 'node:events';
import type { ServerChannel, Session } from 'ssh2';
import type { Exec, ExecOptions } from '../../client/sdk/sessions.js';
import { runSftpServer } from '../../client/sftp/stream.js';
import { messageOf } from '../../model/refusal.js';
import { send } from '../../streams/pipes.js';
import { harmless } from '../output.js';
import { type Streams, streamsOf } from './channel.js';
import { loginCommand } from './login.js';
import { isScpServer, serveScp } from './scp.js';

/** OpenSSH's own exit code for a failure that is not the command's. */
const SSH_FAILED = 255;
/** Most clients send these unasked, and an image that lacks the locale would warn at every command. */
const LOCALE = /^(LANG|LANGUAGE|LC_\w+)$/;

/** Serves one session channel: a shell, a command or SFTP. Resolves once the client has closed it. */
export function serveSession(session: Session, exec: Exec): Promise<void> {
  const closing = new AbortController();
  const { signal } = closing;
  const env: string[] = [];
  let terminal: (EventEmitter & { columns: number; rows: number }) | undefined;

  async function run(channel: ServerChannel | undefined, work: (streams: Streams) => Promise<number>): Promise<void> {
    if (!channel) return;
    const streams = streamsOf(channel, signal);
    const exitCode = await work(streams).catch(async (error) => {
      await send(streams.stderr, Buffer.from(`berth: ${harmless(messageOf(error))}${terminal ? '\r' : ''}\n`));
      return SSH_FAILED;
    });
    channel.exit(exitCode);
    channel.end();
  }
  const shell = (line: string) => (streams: Streams) =>
    isScpServer(line)
      ? serveScp(exec, line, streams, signal)
      : exec(loginCommand(line), { ...streams, env, signal, terminal: terminal as ExecOptions['terminal'] });

  // `accept` is missing if the client wants no reply.
  session
    .on('env', (accept, _reject, { key, val }) => {
      if (!LOCALE.test(key)) env.push(`${key}=${val}`);
      accept?.();
    })
    .on('pty', (accept, _reject, pty) => {
      terminal = Object.assign(new EventEmitter(), { columns: pty.cols, rows: pty.rows });
      env.push(`TERM=${Reflect.get(pty, 'term') || 'xterm'}`);
      accept?.();
    })
    .on('window-change', (accept, _reject, { cols, rows }) => {
      if (terminal) Object.assign(terminal, { columns: cols, rows }).emit('resize');
      accept?.();
    })
    .on('shell', (accept) => void run(accept(), shell('')))
    .on('exec', (accept, _reject, { command }) => void run(accept(), shell(command)))
    .on('subsystem', (accept, reject, { name }) => {
      if (name !== 'sftp') return reject?.();
      void run(accept(), ({ stdin, stdout }) => runSftpServer(exec, stdin, stdout, { signal }).then(() => 0));
    });
  return new Promise((resolve) => session.once('close', () => resolve(closing.abort())));
}
