import { createServer as createHttpServer, request as forward, type IncomingHttpHeaders } from 'node:http';
import {
  type ClientHttp2Session,
  connect,
  createServer as createHttp2Server,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { pipeline } from 'node:stream';
import { BROWSER_CHALLENGE, tokenIn } from '../../api/auth.js';
import { authenticate } from '../../control/users/users.js';
import type { Reader } from '../../store/database.js';
import type { Handover } from '../process.js';
import { respond, STATUS } from './temporal-proxy.js';

/** Longer than Temporal's longest poll. */
const IDLE_MS = 120_000;
const CLOSED = 'this Temporal is open only to the account that runs Berth, to root, and to the token of an admin';

/**
 * Serves the connections that other accounts make to the embedded Temporal, which the supervisor hands over. Each call
 * needs an admin's token, and is then sent to the same port again, from this process's account.
 */
export function serveTemporalToAdmins(db: Reader): void {
  async function isAdmin({ authorization = '' }: IncomingHttpHeaders, isBrowser: boolean) {
    const token = tokenIn(authorization, isBrowser);
    const principal = token ? await authenticate(db, token) : undefined;
    return principal?.role === 'user' && principal.is_admin;
  }

  function grpcServer({ host, port }: Handover) {
    const advice = `${CLOSED}. Set TEMPORAL_API_KEY to such a token, and TEMPORAL_TLS to false.`;
    return createHttp2Server({ settings: { maxConcurrentStreams: 1000 } }).on('session', (session) => {
      let upstream: ClientHttp2Session | undefined;
      session.setTimeout(IDLE_MS, () => session.destroy());
      session.on('error', () => {}).once('close', () => upstream?.destroy());
      session.on('stream', async (stream, headers) => {
        stream.on('error', () => {});
        try {
          // The temporal CLI shows the message of this status, and hides that of "unauthenticated".
          if (!(await isAdmin(headers, false))) return respond(stream, STATUS.permissionDenied, advice);
          if (stream.destroyed) return;
          if (!upstream || upstream.closed || upstream.destroyed)
            upstream = connect(`http://${host}:${port}`).on('error', () => {});
          forwardCall(stream, headers, upstream);
        } catch {
          respond(stream, STATUS.unavailable, 'Berth cannot forward the call now');
        }
      });
    });
  }

  function uiServer({ host, port }: Handover) {
    return createHttpServer(async (request, response) => {
      const fail = (status: number, text: string, headers = {}) =>
        response.headersSent
          ? response.destroy()
          : response.writeHead(status, { 'content-type': 'text/plain', ...headers }).end(`${text}\n`);
      try {
        // A 403 would leave a browser no way to try another token.
        if (!(await isAdmin(request.headers, true)))
          return fail(401, CLOSED, { 'www-authenticate': BROWSER_CHALLENGE });
        const { authorization: _, ...headers } = request.headers;
        const upstream = forward({ host, port, method: request.method, path: request.url, headers }, (answer) =>
          pipeline(answer, response.writeHead(answer.statusCode ?? 502, answer.headers), () => {}),
        );
        request.pipe(upstream.on('error', () => fail(502, "Temporal's Web UI does not answer")));
        response.once('close', () => upstream.destroy());
      } catch {
        fail(503, 'Berth cannot forward the call now');
      }
    }).setTimeout(IDLE_MS);
  }

  const servers: Partial<Record<Handover['protocol'], { emit(event: 'connection', socket: Socket): boolean }>> = {};
  process.on('message', (to: Handover, socket) => {
    servers[to.protocol] ??= to.protocol === 'grpc' ? grpcServer(to) : uiServer(to);
    if (socket) servers[to.protocol]?.emit('connection', (socket as Socket).setNoDelay());
  });
}

/** Passes one gRPC call on, without the token. */
function forwardCall(stream: ServerHttp2Stream, given: IncomingHttpHeaders, upstream: ClientHttp2Session): void {
  const { authorization: _, ...headers } = given;
  const call = upstream.request(headers, { endStream: false });
  let trailers: IncomingHttpHeaders = { 'grpc-status': String(STATUS.unavailable) };
  call
    .on('error', () => {})
    .once('trailers', (received) => {
      trailers = received;
    });
  call.once('response', (head) => {
    if (stream.destroyed || stream.closed) return;
    // An error has its status in the headers, and nothing after them.
    if ('grpc-status' in head) return stream.respond(head, { endStream: true });
    stream.respond(head, { waitForTrailers: true });
    call.pipe(stream.once('wantTrailers', () => stream.sendTrailers(trailers)));
  });
  call.once('close', () => {
    if (!stream.headersSent) respond(stream, STATUS.unavailable, 'Temporal does not answer');
    else if (!call.readableEnded) stream.end();
  });
  stream.once('close', () => call.destroy()).pipe(call);
}
