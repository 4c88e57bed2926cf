import { finished, type Readable } from 'node:stream';
import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** Node cuts smaller buffers from a pool that others share. */
const OWN_MEMORY_FROM = 16 * 1024;

let closedPort: MessagePort | undefined;

/**
 * Reads an HTTP body in chunks of about `size`, at a fraction of the cost of iterating over it. Every chunk is the same
 * buffer filled again, so use one before asking for the next. If the caller stops early the rest is drained, so that
 * the connection stays open for an error reply.
 */
export async function* largeChunksOf(body: Readable, size: number): AsyncGenerator<Uint8Array> {
  const arrived: Buffer[] = [];
  let length = 0;
  let end: { error: unknown } | undefined;
  let wake = () => {};
  const onData = (chunk: Buffer) => {
    arrived.push(chunk);
    length += chunk.length;
    if (length < size) return;
    body.pause();
    wake();
  };
  const stopWatching = finished(body, (error) => {
    end = { error };
    wake();
  });
  body.on('data', onData).resume();
  try {
    for (let buffer = Buffer.alloc(0); !end || end.error || length > 0; ) {
      if (!end && length < size) await new Promise<void>((resolve) => (wake = resolve));
      if (end?.error) throw end.error;
      if (buffer.length < length) buffer = Buffer.allocUnsafe(end ? length : 2 * length);
      let filled = 0;
      for (const chunk of arrived.splice(0)) {
        filled += chunk.copy(buffer, filled);
        free(chunk);
      }
      length = 0;
      body.resume();
      if (filled > 0) yield buffer.subarray(0, filled);
    }
  } finally {
    stopWatching();
    body.off('data', onData).resume();
  }
}

/**
 * Frees a chunk's memory at once, by transferring it to a closed port. Left to V8, every 64 MiB of chunks would cause a
 * collection of the whole heap.
 */
function free({ buffer, length }: Buffer): void {
  if (length < OWN_MEMORY_FROM || length !== buffer.byteLength || !(buffer instanceof ArrayBuffer)) return;
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, [buffer]);
}
