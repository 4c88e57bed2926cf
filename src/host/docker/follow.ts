import { appendFileSync, createReadStream } from 'node:fs';
import { appendFile, type FileHandle, open } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../model/refusal.js';
import { FRAME, framesOf } from '../../streams/frames.js';
import { ScopeStops } from '../systemd/scope-stops.js';
import { Containers } from './containers.js';
import type { DockerEngine } from './engine.js';
import { type DockerEvent, eventsPath } from './exit-events.js';

export interface StreamFiles {
  stdin?: string | undefined;
  stdout: string;
  stderr: string;
  /** A terminal's output is one stream, which goes to `stdout`. */
  hasTerminal: boolean;
}

export interface FollowOrders extends StreamFiles {
  id: string;
  /** False if the container is already running. */
  start: boolean;
  eventsFile: string;
  /** A file that exists for as long as the container is followed. */
  mark: string;
}

export interface FollowResult {
  mark: string;
  couldNotWrite: boolean;
}

/** How long the end of the output and the event of the exit may be apart before Docker is asked what has happened. */
const SETTLE_MS = 1000;

const scopeStops = new ScopeStops();

class WriteError extends Error {}

function failWrite(cause: unknown): never {
  throw new WriteError(messageOf(cause), { cause });
}

/**
 * Starts a container or attaches to one, copies its streams to files, and records Docker's events about it. The record
 * ends with `copied` only if the exit was seen and no byte was missed. This never rejects.
 */
export async function followContainer(engine: DockerEngine, orders: FollowOrders): Promise<FollowResult> {
  const done = new AbortController();
  try {
    await follow(engine, orders, done, await scopeStops.watch(orders.id, done.signal));
    return { mark: orders.mark, couldNotWrite: false };
  } catch (error) {
    return { mark: orders.mark, couldNotWrite: error instanceof WriteError };
  } finally {
    done.abort();
  }
}

async function follow(
  engine: DockerEngine,
  orders: FollowOrders,
  done: AbortController,
  wasStopped: () => Promise<boolean>,
): Promise<void> {
  const { signal } = done;
  const path = `/containers/${orders.id}`;
  const isRunning = async () => (await new Containers(engine).inspect(orders.id))?.Running;
  const giveUpSoon = (ifRunning: boolean) =>
    sleep(SETTLE_MS, undefined, { signal })
      .then(async () => Boolean(await isRunning()) === ifRunning && done.abort())
      .catch(() => done.abort());
  function closedWhenDone(socket: Socket): Socket {
    if (signal.aborted) socket.destroy();
    signal.addEventListener('abort', () => socket.destroy());
    return socket;
  }
  const attach = (streams: string) => engine.hijack(`${path}/attach?stream=1&${streams}`).then(closedWhenDone);
  async function openEvents(): Promise<Readable> {
    // The engine would take an aborted call for an outage, and ask for Docker's version again before the next job.
    const events = await engine.open('GET', eventsPath(orders.id));
    closedWhenDone(events.socket);
    return events.on('error', () => {});
  }

  async function connect() {
    const streams = await Promise.all([
      openEvents(),
      attach('stdout=1&stderr=1'),
      // Stdin has a connection of its own: a write after the job's exit fails, and would discard the unread output.
      orders.stdin ? attach('stdin=1') : undefined,
    ]);
    if (orders.start) await engine.json('POST', `${path}/start`);
    return streams;
  }
  const [events, output, input] = await connect().catch(async (error) => {
    if (orders.start) await appendFile(orders.stderr, `Error response from daemon: ${messageOf(error)}\n`);
    throw error;
  });
  // Docker never ends the streams of a container that had exited before the attach.
  if (!orders.start) void giveUpSoon(false);
  if (input && orders.stdin) {
    createReadStream(orders.stdin, { signal })
      .on('error', () => done.abort())
      .pipe(input);
  }

  const copied = copyOutput(output, orders).then(() => void giveUpSoon(true));
  await Promise.all([copied, recordUntilExit(events, orders.eventsFile)]);
  signal.throwIfAborted();
  if (await wasStopped()) record(orders.eventsFile, { Action: 'scope-stopped' });
  record(orders.eventsFile, { Action: 'copied' });
}

async function recordUntilExit(events: Readable, file: string): Promise<void> {
  // The stream fails when it is closed after the exit, and by then nothing reads the lines.
  for await (const line of createInterface({ input: events }).on('error', () => {})) {
    const { Action, timeNano, Actor } = JSON.parse(line) as Required<DockerEvent>;
    record(file, { Action, timeNano, Actor: { Attributes: { signal: Actor.Attributes.signal } } });
    if (Action === 'die') return;
  }
  throw new Error('Docker ended its events before the exit');
}

/**
 * The newline comes first, so that a line which an earlier shim left unfinished spoils no other. So short a write costs
 * less than its three trips through the thread pool would.
 */
function record(file: string, event: DockerEvent): void {
  try {
    appendFileSync(file, `\n${JSON.stringify(event)}`);
  } catch (error) {
    failWrite(error);
  }
}

async function copyOutput(output: Socket, { stdout, stderr, hasTerminal }: StreamFiles): Promise<void> {
  const files = new Map<string, FileHandle>();
  async function write(path: string, bytes: Uint8Array): Promise<void> {
    const file = files.get(path) ?? (await open(path, 'a'));
    files.set(path, file);
    await file.appendFile(bytes);
  }
  try {
    if (hasTerminal) for await (const bytes of output) await write(stdout, bytes).catch(failWrite);
    else
      for await (const { type, data } of framesOf(output))
        await write(type === FRAME.stdout ? stdout : stderr, data).catch(failWrite);
  } finally {
    for (const file of files.values()) await file.close().catch(failWrite);
  }
}
