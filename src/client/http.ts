import type { Agent, IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, messageOf } from '../model/refusal.js';
import { STREAM_PROTOCOL, send } from '../streams/pipes.js';
import { apiError, isTransient, UnreachableError } from './errors.js';
import { CONTROL_NAME, type Connection } from './local/home.js';

export interface Call {
  query?: Record<string, unknown>;
  json?: unknown;
  /** A long body is given as a function, so that a retry can read it again. */
  bytes?: Uint8Array | { size: number; read: () => AsyncIterable<Uint8Array> };
  headers?: Record<string, string>;
  signal?: AbortSignal | undefined;
  /** How long to retry while Berth is unreachable. */
  retryTimeoutMs?: number;
  /** Turns off the idle timeout, as when a log is followed. */
  open?: boolean;
  onHeaders?: (headers: IncomingHttpHeaders) => void;
}

type Method = 'GET' | 'POST' | 'PUT' | 'DELETE';

const DEFAULT_RETRY_TIMEOUT_MS = 5000;
/** The idle timeout. It is longer than the server's longest long poll. */
const SILENCE_LIMIT_MS = 120_000;

/** The transport under the SDK. It is built on `node:http`, which costs a short-lived command no time to load. */
export class Http {
  protected hasAnswered = false;

  constructor(
    readonly connection: Connection,
    private readonly agent?: Agent,
  ) {}

  json<Reply>(method: Method, path: string, call: Call = {}): Promise<Reply> {
    return this.withRetries(call, async () =>
      parseJson<Reply>(await textOf(this.stream(method, path, call)), this.connection),
    );
  }

  /** The body of the reply, from a single try. */
  async *stream(method: Method, path: string, call: Call = {}): AsyncGenerator<Uint8Array> {
    const response = await this.send(method, path, call);
    this.hasAnswered = true;
    if ((response.statusCode ?? 0) >= 300) throw await this.refusalIn(response, call.signal);
    call.onHeaders?.(response.headers);
    yield* this.bodyOf(response, call.signal);
  }

  /** Upgrades a call to a two-way stream. Either side can close its own direction and leave the other open. */
  upgrade(path: string, call: Call = {}): Promise<Socket> {
    return this.withRetries(call, async () => {
      const response = await this.send('GET', path, {
        ...call,
        open: true,
        headers: { connection: 'Upgrade', upgrade: STREAM_PROTOCOL },
      });
      this.hasAnswered = true;
      if (response.statusCode === 101) return response.socket;
      throw await this.refusalIn(response, call.signal);
    });
  }

  private async refusalIn(response: IncomingMessage, signal: AbortSignal | undefined): Promise<Error> {
    const status = response.statusCode ?? 0;
    return apiError(
      status,
      errorText(await textOf(this.bodyOf(response, signal))) ?? `${this.connection.url} answered with status ${status}`,
    );
  }

  /** Retries through an outage. If the server has never answered, fails at once, since the address may be wrong. */
  async withRetries<T>(call: Pick<Call, 'signal' | 'retryTimeoutMs'>, attempt: () => Promise<T>): Promise<T> {
    let giveUpAt: number | undefined;
    for (let pause = 50; ; pause = Math.min(pause * 2, 1000)) {
      try {
        return await attempt();
      } catch (error) {
        giveUpAt ??= Date.now() + (call.retryTimeoutMs ?? DEFAULT_RETRY_TIMEOUT_MS);
        const wasCutOff = error instanceof UnreachableError && hasCode(error.cause, 'ECONNRESET', 'EPIPE');
        if (!isTransient(error) || !(this.hasAnswered || wasCutOff) || Date.now() >= giveUpAt) throw error;
        await sleep(pause, undefined, { signal: call.signal }).catch(() => call.signal?.throwIfAborted());
      }
    }
  }

  private async send(method: Method, path: string, call: Call): Promise<IncomingMessage> {
    const url = this.urlOf(path, call.query);
    const { request } = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
    const body = call.json === undefined ? call.bytes : Buffer.from(JSON.stringify(call.json));
    const headers = {
      ...(this.connection.token && { authorization: `Bearer ${this.connection.token}` }),
      ...(body && {
        'content-type': call.json === undefined ? 'application/octet-stream' : 'application/json',
        'content-length': 'size' in body ? body.size : body.length,
      }),
      ...call.headers,
    };
    const { ca, cert, key } = this.connection;
    const trust = ca && { ca, cert, key, servername: CONTROL_NAME };
    call.signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const outgoing = request(url, { method, headers, signal: call.signal, agent: this.agent, ...trust }, resolve);
      outgoing.on('error', (error) => reject(this.unreachable(error, call.signal)));
      outgoing.on('upgrade', (response, socket, head) => {
        socket.allowHalfOpen = true;
        socket
          .on('error', () => {})
          .setNoDelay(true)
          .setTimeout(0)
          .unshift(head);
        resolve(response);
      });
      outgoing.on('socket', (socket) => socket.setKeepAlive(true, 30_000));
      outgoing.setTimeout(call.open ? 0 : SILENCE_LIMIT_MS, () => outgoing.destroy(new Error('it has gone silent')));
      if (!body || !('size' in body)) return void outgoing.end(body);
      // A failure to read a local file is not an outage, so that error is thrown unchanged.
      (async () => {
        for await (const chunk of body.read()) {
          if (outgoing.destroyed) return;
          await send(outgoing, chunk);
        }
        outgoing.end();
      })().catch((error) => {
        reject(error);
        outgoing.destroy();
      });
    });
  }

  private async *bodyOf(response: IncomingMessage, signal: AbortSignal | undefined): AsyncGenerator<Uint8Array> {
    try {
      yield* response;
    } catch (error) {
      throw this.unreachable(error, signal);
    }
  }

  protected urlOf(path: string, query: Call['query'] = {}): URL {
    const url = new URL(this.connection.url.replace(/\/+$/, '') + path);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, typeof value === 'string' ? value : JSON.stringify(value));
    }
    return url;
  }

  private unreachable(cause: unknown, signal: AbortSignal | undefined): unknown {
    if (signal?.aborted) return signal.reason;
    return new UnreachableError(`cannot reach Berth at ${this.connection.url}: ${reasonFor(cause)}`, { cause });
  }
}

function reasonFor(error: unknown): string {
  if (hasCode(error, 'ECONNREFUSED')) return 'nothing listens there. Start it with "berth up"';
  if (hasCode(error, 'SELF_SIGNED_CERT_IN_CHAIN', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'))
    return `its certificate is not trusted. Give the ca.crt in its home to "berth login --ca", or as BERTH_CA`;
  return messageOf(error);
}

async function textOf(body: AsyncIterable<Uint8Array>): Promise<string> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of body) chunks.push(chunk);
  return Buffer.concat(chunks).toString();
}

function parseJson<Reply>(text: string, { url }: Connection): Reply {
  try {
    return JSON.parse(text) as Reply;
  } catch {
    throw apiError(500, `${url} answered, but not as Berth does`);
  }
}

function errorText(body: string): string | undefined {
  try {
    return (JSON.parse(body) as { errors: string[] }).errors.join('; ');
  } catch {
    return undefined;
  }
}
