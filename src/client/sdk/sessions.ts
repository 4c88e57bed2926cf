import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { FRAME, frame, framesOf } from '../../streams/frames.js';
import { send } from '../../streams/pipes.js';
import { UnreachableError } from '../errors.js';
import type { ClientContext } from './context.js';
import type { CallOptions } from './options.js';

export interface ExecOptions extends CallOptions {
  stdin?: Readable | undefined;
  stdout?: Writable;
  stderr?: Writable;
  /** Gives the command a terminal, which follows this one's size. Its stderr then comes on stdout. */
  terminal?: Pick<NodeJS.WriteStream, 'columns' | 'rows' | 'on' | 'off'> | undefined;
  /** As `NAME=VALUE`. */
  env?: string[] | undefined;
  cwd?: string | undefined;
  user?: string | undefined;
  /** Returns 0 as soon as the command has started. Its output is dropped. */
  detach?: boolean | undefined;
}

/** Runs a command in one container, and returns its exit code. */
export type Exec = (command: string[], options: ExecOptions) => Promise<number>;

/** Well within what a frame may hold. */
const INPUT_PIECE = 2 ** 16;

async function open(
  context: ClientContext,
  id: string,
  route: string,
  query: Record<string, unknown>,
  signal: AbortSignal | undefined,
): Promise<Socket> {
  const uuid = await context.uuidOf(id, ['request'], { signal });
  return context.http.upgrade(`/berth/v1/jobs/${uuid}/${route}`, { query, signal });
}

export function connectTo(
  context: ClientContext,
  id: string,
  port: number,
  protocol: string,
  signal: AbortSignal | undefined,
): Promise<Socket> {
  return open(context, id, 'forward', { port, protocol }, signal);
}

export async function execIn(
  context: ClientContext,
  id: string,
  command: string[],
  options: ExecOptions,
): Promise<number> {
  const { stdin, stdout, stderr, terminal, env, cwd, user, detach, signal } = options;
  const size = () => terminal && { columns: terminal.columns ?? 0, rows: terminal.rows ?? 0 };
  const socket = await open(
    context,
    id,
    'exec',
    { exec: { command, env, cwd, user, detach, interactive: Boolean(stdin), terminal: size() } },
    signal,
  );
  const resize = () => socket.write(frame(FRAME.resize, JSON.stringify(size())));
  const leave = () => socket.destroy();
  terminal?.on('resize', resize);
  signal?.addEventListener('abort', leave);
  if (signal?.aborted) leave();
  if (stdin) passInput(stdin, socket).catch(leave);
  try {
    for await (const { type, data } of framesOf(socket)) {
      if (type === FRAME.exit) return Number(String(data));
      const target = type === FRAME.stderr ? stderr : stdout;
      if (target) await send(target, data);
    }
  } catch {
    signal?.throwIfAborted();
  } finally {
    terminal?.off('resize', resize);
    signal?.removeEventListener('abort', leave);
  }
  throw new UnreachableError('the connection ended before the command did');
}

async function passInput(stdin: Readable, socket: Socket): Promise<void> {
  for await (const chunk of stdin) {
    const bytes = Buffer.from(chunk);
    for (let at = 0; at < bytes.length; at += INPUT_PIECE)
      await send(socket, frame(FRAME.stdin, bytes.subarray(at, at + INPUT_PIECE)));
    if (socket.destroyed) return;
  }
  socket.write(frame(FRAME.endOfInput));
}
