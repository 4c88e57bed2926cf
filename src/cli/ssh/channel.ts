import { PassThrough, type Readable, Writable } from 'node:stream';
import type { ServerChannel } from 'ssh2';

export interface Streams {
  stdin: Readable;
  stdout: Writable;
  stderr: Writable;
}

/**
 * A channel as three ordinary streams. ssh2 closes the whole channel when one direction is ended or destroyed. Write to
 * only one of the two outputs at a time.
 */
export function streamsOf(channel: ServerChannel, closed: AbortSignal): Streams {
  const output = (target: Writable) =>
    new Writable({
      write(bytes: Buffer, _, done) {
        if (closed.aborted) return done();
        // A closed channel never calls back.
        const finish = () => {
          closed.removeEventListener('abort', finish);
          // ssh2 keeps the last piece that had to wait for the client, and would send it again for the other output.
          Object.assign(channel, { _chunk: null, _chunkcb: null, _chunkErr: null, _chunkcbErr: null });
          done();
        };
        closed.addEventListener('abort', finish);
        target.write(bytes, () => closed.aborted || finish());
      },
    });
  for (const stream of [channel, channel.stderr]) stream.on('error', () => {});
  const stdin = channel.pipe(new PassThrough());
  closed.addEventListener('abort', () => channel.unpipe().resume() && stdin.end());
  return { stdin, stdout: output(channel), stderr: output(channel.stderr) };
}
