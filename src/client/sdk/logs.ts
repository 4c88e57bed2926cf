import type { LogStream } from '../../model/runners/assignment.js';
import type { Call, Http } from '../http.js';
import { merge } from '../parallel.js';

export interface LogChunk {
  stream: LogStream;
  /** The bytes as the job wrote them. A chunk may end in the middle of a line, or of a character. */
  data: Uint8Array;
  container_uuid: string;
}

type LogCall = Pick<Call, 'signal' | 'retryTimeoutMs'> & { follow: boolean };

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
  let offset = 0;
  let body: AsyncGenerator<Uint8Array> | undefined;
  const next = () => {
    const query = { offset, follow: call.follow };
    body ??= http.stream('GET', `/berth/v1/containers/${uuid}/log/${stream}`, {
      query,
      signal: call.signal,
      open: true,
    });
    return body.next().catch((error) => {
      body = undefined;
      throw error;
    });
  };
  for (;;) {
    const chunk = await http.withRetries(call, next);
    if (chunk.done) return;
    offset += chunk.value.length;
    yield { stream, data: chunk.value, container_uuid: uuid };
  }
}
