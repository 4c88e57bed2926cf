import type { LogStream } from '../../model/runners/assignment.js';
import { framesOf } from '../../streams/frames.js';
import type { Call, Http } from '../http.js';
import { merge } from '../parallel.js';
import type { AttemptOptions } from './attempts.js';

export interface LogChunk {
  stream: LogStream;
  /** The bytes as the job wrote them. A chunk may end in the middle of a line, or of a character. */
  data: Uint8Array;
  container_uuid: string;
  /** With `timestamps`: when the bytes reached the control process. */
  time?: string;
}

export interface LogOptions extends AttemptOptions {
  follow?: boolean | undefined;
  /** Begin this many lines before the end of each stream. */
  tail?: number | undefined;
  timestamps?: boolean | undefined;
}

type LogCall = Pick<Call, 'signal' | 'retryTimeoutMs'> & Pick<LogOptions, 'tail' | 'timestamps'> & { follow: boolean };

/** Both streams of one container. Each is in order; their order against each other is that of arrival. */
export async function* containerLog(http: Http, uuid: string, call: LogCall): AsyncGenerator<LogChunk> {
  const done = new AbortController();
  const signal = AbortSignal.any(call.signal ? [call.signal, done.signal] : [done.signal]);
  try {
    yield* merge((['stdout', 'stderr'] as const).map((stream) => oneStream(http, uuid, stream, { ...call, signal })));
  } finally {
    done.abort();
  }
}

/** Reads one log stream. After a broken connection, resumes at the same byte offset. */
async function* oneStream(http: Http, uuid: string, stream: LogStream, call: LogCall): AsyncGenerator<LogChunk> {
  const { follow, tail, timestamps, ...how } = call;
  const path = `/berth/v1/containers/${uuid}/log/${stream}`;
  let offset = 0;
  if (tail !== undefined)
    ({ offset } = await http.json<{ offset: number }>('GET', `${path}/tail`, { ...how, query: { lines: tail } }));

  async function* read(): AsyncGenerator<Pick<LogChunk, 'data' | 'time'>> {
    const query = { offset, follow };
    const bytes = http.stream('GET', timestamps ? `${path}/timed` : path, { query, signal: how.signal, open: true });
    if (!timestamps) for await (const data of bytes) yield { data };
    else {
      for await (const { data } of framesOf(bytes as AsyncIterable<Buffer>)) {
        const space = data.indexOf(' ');
        yield { time: data.toString('latin1', 0, space), data: data.subarray(space + 1) };
      }
    }
  }
  let body: ReturnType<typeof read> | undefined;
  const next = () => {
    body ??= read();
    return body.next().catch((error) => {
      body = undefined;
      throw error;
    });
  };
  for (;;) {
    const chunk = await http.withRetries(how, next);
    if (chunk.done) return;
    offset += chunk.value.data.length;
    yield { stream, ...chunk.value, container_uuid: uuid };
  }
}
