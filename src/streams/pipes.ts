import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';

/** The `Upgrade` that turns a call of the API into a stream of bytes both ways. */
export const STREAM_PROTOCOL = 'berth';

/** Joins two streams both ways. An end on one passes to the other, and an error ends both. */
export function splice(a: Socket, b: Socket): void {
  for (const [from, to] of [
    [a, b],
    [b, a],
  ] as const) {
    from.pipe(to);
    from.on('error', () => to.destroy()).on('close', () => to.destroySoon());
    if (from.destroyed) to.destroy();
  }
}

/** Resolves once the stream has accepted the bytes, or has broken. Await it for backpressure. */
export function send(to: Writable, bytes: Uint8Array): Promise<void> {
  return new Promise((resolve) => to.write(bytes, () => resolve()));
}

/** A datagram is dropped when this many bytes are already queued, as a congested network would drop it. */
export const MAX_DATAGRAM_BACKLOG = 2 ** 20;
