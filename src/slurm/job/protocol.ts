import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { frame, framesOf } from '../../streams/frames.js';
import type { JobContext } from './context.js';
import type { StepAsk } from './steps.js';

// Each node of a job listens for orders from the job's `srun`. They do not pass through Berth, so a step of days
// outlasts its restarts. A node sends a challenge, and takes one order that is signed with it.

/** The port of Slurm's own node daemon. */
export const PORT = 6818;
/** Frames besides those of an exec session. */
export const MESSAGE = 16;
export const SIGNAL = 17;
const SIGNATURE_BYTES = 32;
/** The nodes start together, but one may be slow to. */
const CONNECT_MS = 120_000;
const CONNECT_AGAIN_MS = 50;

export type Order =
  | { type: 'step'; ask: StepAsk }
  | { type: 'task'; step: number; words: string[]; cwd: string; umask: number; env: Record<string, string> }
  | { type: 'signal'; signal: NodeJS.Signals; targets: string }
  | { type: 'input' }
  | { type: 'end' };

/** How a task ended. */
export type TaskEnd = { code: number } | { signal: NodeJS.Signals };

export interface Channel {
  socket: Socket;
  frames: ReturnType<typeof framesOf>;
}

const sign = (key: string, challenge: Buffer, order: Buffer) =>
  createHmac('sha256', key).update(challenge).update(order).digest();

export async function sendOrder(job: JobContext, rank: number, order: Order): Promise<Channel> {
  const socket = await reach(String(job.hosts[rank]?.address));
  const frames = framesOf(socket);
  const { value: challenge } = await frames.next();
  if (!challenge) throw new Error(`${job.hosts[rank]?.name} has ended`);
  const text = Buffer.from(JSON.stringify(order));
  socket.write(frame(MESSAGE, Buffer.concat([sign(job.spec.key, challenge.data, text), text])));
  return { socket, frames };
}

async function reach(host: string): Promise<Socket> {
  for (const giveUpAt = Date.now() + CONNECT_MS; ; await sleep(CONNECT_AGAIN_MS)) {
    const socket = connect({ host, port: PORT, noDelay: true, keepAlive: true });
    try {
      await once(socket, 'connect');
      return socket.on('error', () => {});
    } catch (error) {
      if (Date.now() > giveUpAt) throw error;
    }
  }
}

/** Rejects unless the order is the job's own. */
export async function receiveOrder(key: string, socket: Socket): Promise<Channel & { order: Order }> {
  const challenge = randomBytes(16);
  socket.write(frame(MESSAGE, challenge));
  const frames = framesOf(socket);
  const { value } = await frames.next();
  const [signature, text] = [value?.data.subarray(0, SIGNATURE_BYTES), value?.data.subarray(SIGNATURE_BYTES)];
  if (!text?.length || !timingSafeEqual(signature, sign(key, challenge, text)))
    throw new Error('the order is not signed');
  return { socket, frames, order: JSON.parse(String(text)) as Order };
}
