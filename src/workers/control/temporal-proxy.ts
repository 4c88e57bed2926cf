import { timingSafeEqual } from 'node:crypto';
import { createServer, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { gunzipSync } from 'node:zlib';
import type { Connection } from '@temporalio/client';
import proto from '@temporalio/proto';
import { certifiedRunner } from '../../api/auth.js';
import { messageOf } from '../../model/refusal.js';
import type { RunnerIdentity } from '../../model/runners/assignment.js';
import { MIB } from '../../model/units.js';
import type { Reader } from '../../store/database.js';
import { runnerQueue } from '../../workflows/definitions.js';

const SERVICE = '/temporal.api.workflowservice.v1.WorkflowService/';
const MAX_MESSAGE_SIZE = 4 * MIB;
const SEAL_SIZE = 32;
export const STATUS = { ok: 0, unknown: 2, permissionDenied: 7, unavailable: 14, unauthenticated: 16 };

/** The fields that the proxy inspects, in whichever request or response has them. */
interface Fields {
  namespace?: string;
  taskToken?: Uint8Array;
  taskQueue?: { name?: string | null } | string | null;
  id?: string;
  stickyTaskQueue?: string;
}

interface Codec {
  decode(bytes: Uint8Array): Fields;
  encode(message: Fields): { finish(): Uint8Array };
}

/**
 * The calls that an activity worker needs, each with what the proxy checks to see that the call is about the runner's
 * own work.
 */
const CALLS: Record<string, 'nothing' | 'queue' | 'task'> = {
  GetSystemInfo: 'nothing',
  DescribeNamespace: 'nothing',
  PollActivityTaskQueue: 'queue',
  ShutdownWorker: 'queue',
  RecordActivityTaskHeartbeat: 'task',
  RespondActivityTaskCompleted: 'task',
  RespondActivityTaskFailed: 'task',
  RespondActivityTaskCanceled: 'task',
};

const denial = (message: string, code = STATUS.permissionDenied) => Object.assign(new Error(message), { code });

/**
 * The only way from a remote runner to Temporal. The proxy forwards an activity worker's calls, for that runner's own
 * task queue. Temporal's task tokens can be forged, so the proxy signs each token that it hands out, and accepts only
 * signed ones. Returns the function that serves a connection.
 */
export function createTemporalProxy(db: Reader, temporal: Connection, namespace: string): (socket: TLSSocket) => void {
  const seal = (runner: RunnerIdentity, token: Uint8Array) =>
    Buffer.from(db.keyed('task token', `${runner.uuid} ${Buffer.from(token).toString('hex')}`), 'hex');

  function restrict(call: string, request: Fields, runner: RunnerIdentity): void {
    Object.assign(request, { namespace, id: '', stickyTaskQueue: '' });
    const queue = typeof request.taskQueue === 'string' ? request.taskQueue : request.taskQueue?.name;
    if (CALLS[call] === 'queue' && queue !== runnerQueue(runner.name))
      throw denial('a runner may use only its own task queue');
    if (CALLS[call] !== 'task') return;
    const sealed = Buffer.from(request.taskToken ?? []);
    request.taskToken = sealed.subarray(SEAL_SIZE);
    if (
      sealed.length <= SEAL_SIZE ||
      !timingSafeEqual(sealed.subarray(0, SEAL_SIZE), seal(runner, request.taskToken))
    ) {
      throw denial('this task was not given to this runner');
    }
  }

  async function answer(
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    socket: TLSSocket,
  ): Promise<Uint8Array> {
    const runner = await certifiedRunner(db, socket);
    if (!runner) throw denial("this is not the certificate of one of the cluster's runners", STATUS.unauthenticated);
    const call = headers[':path']?.startsWith(SERVICE) ? headers[':path'].slice(SERVICE.length) : '';
    if (!Object.hasOwn(CALLS, call)) throw denial('a runner may only work on its own activities');
    const codecs = proto.temporal.api.workflowservice.v1 as unknown as Record<string, Codec>;
    const request = (codecs[`${call}Request`] as Codec).decode(await readMessage(stream));
    restrict(call, request, runner);

    const hangUp = new AbortController();
    stream.once('close', () => hangUp.abort());
    const service = temporal.workflowService as unknown as Record<string, (request: Fields) => Promise<Fields>>;
    const method = call.replace(/^./, (first) => first.toLowerCase());
    const forward = () => service[method]?.call(service, request) as Promise<Fields>;
    const response = await temporal.withDeadline(Date.now() + timeoutOf(headers), () =>
      temporal.withAbortSignal(hangUp.signal, forward),
    );
    if (response.taskToken?.length)
      response.taskToken = Buffer.concat([seal(runner, response.taskToken), response.taskToken]);
    return (codecs[`${call}Response`] as Codec).encode(response).finish();
  }

  const server = createServer({ settings: { maxConcurrentStreams: 1000 } });
  server.on('stream', (stream, headers) => {
    stream.on('error', () => {});
    answer(stream, headers, stream.session?.socket as TLSSocket).then(
      (message) => respond(stream, STATUS.ok, '', message),
      (error) =>
        respond(
          stream,
          typeof error.code === 'number' ? error.code : STATUS.unknown,
          error.details ?? messageOf(error),
        ),
    );
  });
  return (socket) => void server.emit('connection', socket);
}

/** A gRPC message has five bytes in front: whether it is compressed, and its length. */
async function readMessage(stream: ServerHttp2Stream): Promise<Uint8Array> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_MESSAGE_SIZE) throw denial('the message is too large');
    chunks.push(chunk);
  }
  const frame = Buffer.concat(chunks);
  return frame[0] === 1 ? gunzipSync(frame.subarray(5), { maxOutputLength: MAX_MESSAGE_SIZE }) : frame.subarray(5);
}

export function respond(stream: ServerHttp2Stream, status: number, text: string, message?: Uint8Array): void {
  if (stream.destroyed || stream.closed) return;
  const head = { ':status': 200, 'content-type': 'application/grpc' };
  const trailers = {
    'grpc-status': status,
    'grpc-message': encodeURIComponent(text.slice(0, 500).replace(/\p{Surrogate}/gu, '')),
  };
  if (!message) {
    stream.respond({ ...head, ...trailers }, { endStream: true });
    return;
  }
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  stream.respond(head, { waitForTrailers: true });
  stream.once('wantTrailers', () => stream.sendTrailers(trailers)).end(Buffer.concat([prefix, message]));
}

const MS_PER_UNIT: Record<string, number> = { H: 3600e3, M: 60e3, S: 1e3, m: 1, u: 1e-3, n: 1e-6 };
const LONGEST_CALL_MS = 70_000;

/** Temporal ends a long poll just before the caller's deadline, so the proxy has to forward that deadline. */
function timeoutOf(headers: IncomingHttpHeaders): number {
  const [, amount, unit = ''] = /^(\d+)(\w)$/.exec(String(headers['grpc-timeout'])) ?? [];
  return Math.ceil(Math.min(Number(amount) * (MS_PER_UNIT[unit] ?? 0) || LONGEST_CALL_MS, LONGEST_CALL_MS));
}
