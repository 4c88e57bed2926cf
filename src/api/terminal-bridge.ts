import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { z } from 'zod';
import { messageOf } from '../model/refusal.js';
import { terminalSize } from '../model/runners/sessions.js';
import { type FromTerminal, OUTPUT_WINDOW, type ToTerminal } from '../model/runners/web-terminal.js';
import { formatSize } from '../model/units.js';
import { validate } from '../model/validation.js';
import { FRAME, frame, framesOf } from '../streams/frames.js';

const OPENING_BYTES = 64;
const MAX_UNREAD_INPUT = 2 ** 20;
/** Less than the minute after which proxies drop a silent connection. */
const PING_MS = 25_000;

const messageSchema: z.ZodType<ToTerminal> = z.discriminatedUnion('type', [
  z.strictObject({ type: z.literal('resize'), columns: terminalSize.shape.columns, rows: terminalSize.shape.rows }),
  z.strictObject({ type: z.literal('ack'), bytes: z.int().min(0) }),
]);

/** Sends the last message, and closes. */
export function endTerminal(browser: WebSocket, last: FromTerminal): void {
  browser.send(JSON.stringify(last));
  browser.close(1000);
}

/**
 * Joins a WebSocket to an exec session that has a terminal, until either ends. If the browser left a shell behind,
 * returns the start of its output.
 */
export async function bridgeTerminal(browser: WebSocket, session: Socket): Promise<string | undefined> {
  let opening = '';
  let unacknowledged = 0;
  let wake = () => {};
  const isOpen = () => browser.readyState === browser.OPEN;
  const pings = setInterval(() => browser.ping(), PING_MS);

  function leave(): void {
    session.destroy();
    wake();
  }

  function receive(data: Buffer, isBinary: boolean): void {
    // Pausing the WebSocket instead would hold up the acknowledgements too, and a program that echoes would hang.
    if (session.writableLength > MAX_UNREAD_INPUT)
      throw new Error(`the program left more than ${formatSize(MAX_UNREAD_INPUT)} of input unread`);
    if (isBinary) return void session.write(frame(FRAME.stdin, data));
    const message = validate(messageSchema, JSON.parse(String(data)));
    if (message.type === 'resize')
      return void session.write(frame(FRAME.resize, JSON.stringify({ columns: message.columns, rows: message.rows })));
    unacknowledged = Math.max(unacknowledged - message.bytes, 0);
    wake();
  }

  browser.on('close', leave).on('message', (data: Buffer, isBinary) => {
    try {
      if (isOpen()) receive(data, isBinary);
    } catch (error) {
      endTerminal(browser, { type: 'error', message: messageOf(error) });
      leave();
    }
  });

  let last: FromTerminal = { type: 'error', message: 'the connection to the container was lost' };
  try {
    if (!isOpen()) return undefined;
    browser.send(JSON.stringify({ type: 'ready' } satisfies FromTerminal));
    for await (const { type, data } of framesOf(session)) {
      if (type === FRAME.exit) {
        last = { type: 'exit', code: Number(String(data)) };
        break;
      }
      opening += data.toString('latin1', 0, OPENING_BYTES - opening.length);
      unacknowledged += data.length;
      await new Promise((sent) => browser.send(data, sent));
      while (unacknowledged >= OUTPUT_WINDOW && isOpen())
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
    }
  } catch {
    // A broken session ends the terminal as a closed one does.
  } finally {
    clearInterval(pings);
    session.destroy();
  }
  if (!isOpen()) return last.type === 'exit' ? undefined : opening;
  endTerminal(browser, last);
  return undefined;
}
