import type { Arrival } from '../model/requests/stamped-log.js';

// A stream's `.times` file has a line "OFFSET TIME" for each part of the stream that arrived.

const NEWLINE = 0x0a;
const MAX_PIECE = 2 ** 18;

export interface TimedBytes {
  time: string;
  bytes: Uint8Array;
}

/** The arrivals in a `.times` file. `onLine` gets the length of each whole line. */
export async function* arrivalsIn(
  chunks: AsyncIterable<Uint8Array>,
  onLine?: (length: number) => void,
): AsyncGenerator<Arrival> {
  let rest = '';
  for await (const chunk of chunks) {
    const lines = (rest + Buffer.from(chunk).toString('latin1')).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) {
      onLine?.(line.length + 1);
      const [, offset, time] = /^(\d+) (\S+Z)$/.exec(line) ?? [];
      if (time) yield [Number(offset), time];
    }
  }
}

/** Recovers the arrivals from the first part of a stream and its stamped copy, which also breaks lines at a CR. */
export function* arrivalsOfStamped(head: Buffer, stamped: string): Generator<Arrival> {
  const times = stamped.split('\n').map((line) => line.slice(0, line.indexOf(' ')));
  for (let at = 0, index = 0, last = ''; at < head.length && times[index]; ) {
    const time = String(times[index]);
    if (time !== last) yield [at, time];
    last = time;
    const newline = head.indexOf(NEWLINE, at);
    const end = newline === -1 ? head.length : newline;
    index += head.toString('latin1', at, end).replace(/\r$/, '').split('\r').length;
    at = end + 1;
  }
}

/** Cuts a stream, read from `offset` on, where its time of arrival changes. A null arrival means none more for now. */
export async function* withTimes(
  chunks: AsyncIterable<Uint8Array>,
  offset: number,
  arrivals: AsyncGenerator<Arrival | null>,
  fallbackTime: string,
): AsyncGenerator<TimedBytes> {
  let [at, time] = [offset, fallbackTime];
  let next: Arrival | null = null;
  try {
    for await (let chunk of chunks) {
      while (chunk.length > 0) {
        next ??= (await arrivals.next()).value ?? null;
        if (next && next[0] <= at) {
          [time, next] = [next[1], null];
          continue;
        }
        const bytes = chunk.subarray(0, Math.min(next ? next[0] - at : MAX_PIECE, MAX_PIECE));
        yield { time, bytes };
        at += bytes.length;
        chunk = chunk.subarray(bytes.length);
      }
    }
  } finally {
    await arrivals.return(undefined);
  }
}
