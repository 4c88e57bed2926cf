import type { LogChunk } from '../client/sdk/logs.js';

const NEWLINE = 0x0a;
/** A longer line is broken, so that a job that never ends its line is still shown, in bounded memory. */
const MAX_LINE_BYTES = 2 ** 16;

/** Puts a chunk's time before each line that begins in it. */
export function lineStamper(): (chunk: LogChunk) => Buffer {
  const midLine = new Set<string>();
  return ({ container_uuid, stream, time, data }) => {
    const source = `${container_uuid}/${stream}`;
    const stamp = Buffer.from(`${time} `);
    const parts: Uint8Array[] = [];
    for (let at = 0; at < data.length; ) {
      const end = data.indexOf(NEWLINE, at) + 1 || data.length;
      if (at > 0 || !midLine.has(source)) parts.push(stamp);
      parts.push(data.subarray(at, end));
      at = end;
    }
    if (data.at(-1) === NEWLINE) midLine.delete(source);
    else midLine.add(source);
    return Buffer.concat(parts);
  };
}

type Piece = Pick<LogChunk, 'stream' | 'data'>;

/** Yields whole lines with the label before each, so that several jobs can share one stream. */
export async function* labelled(pieces: AsyncIterable<Piece>, label: string): AsyncGenerator<Piece> {
  const [prefix, ending] = [Buffer.from(`[${label}] `), Buffer.of(NEWLINE)];
  const rests = new Map<Piece['stream'], Buffer>();
  for await (const { stream, data } of pieces) {
    let rest = Buffer.concat([rests.get(stream) ?? Buffer.of(), data]);
    const parts: Buffer[] = [];
    for (let end = rest.indexOf(NEWLINE); end !== -1; end = rest.indexOf(NEWLINE)) {
      parts.push(prefix, rest.subarray(0, end + 1));
      rest = rest.subarray(end + 1);
    }
    const isTooLong = rest.length > MAX_LINE_BYTES;
    if (isTooLong) parts.push(prefix, rest, ending);
    rests.set(stream, isTooLong ? Buffer.of() : rest);
    if (parts.length > 0) yield { stream, data: Buffer.concat(parts) };
  }
  for (const [stream, rest] of rests)
    if (rest.length > 0) yield { stream, data: Buffer.concat([prefix, rest, ending]) };
}
