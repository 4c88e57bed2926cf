import { open } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { isDeepStrictEqual } from 'node:util';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { z } from 'zod';
import { invalid, Refusal } from '../model/refusal.js';
import { MIB } from '../model/units.js';
import { send } from '../streams/pipes.js';
import type { App } from './app.js';

const MAX_VALUES = 2_000_000;

/** Parses every body as JSON, whatever its Content-Type, because `curl -d` labels everything as a form. */
export function parseBodiesAsJson(app: App): void {
  const parse = app.getDefaultJsonParser('error', 'error');
  app.removeAllContentTypeParsers();
  app.addContentTypeParser<string>('*', { parseAs: 'string' }, (request, body, done) => {
    if (body === '') return done(null, undefined);
    if (holdsTooMuch(body))
      return done(
        new Refusal('too_large', `the body holds more than the limit of ${MAX_VALUES.toLocaleString('en')} values`),
      );
    void parse(request, body, (error, value) => {
      done(error && Object.assign(new Error('the body is not valid JSON'), { statusCode: 400 }), value);
    });
  });
}

/** Counts the JSON values before parsing, since 64 MiB of empty objects would take gigabytes of memory. */
function holdsTooMuch(json: string): boolean {
  let count = 0;
  for (let at = 0, inText = false; json.length > MAX_VALUES && at < json.length && count <= MAX_VALUES; at += 1) {
    const character = json[at];
    if (character === '\\') at += 1;
    else if (character === '"') inText = !inText;
    else if (!inText && (character === ',' || character === '[' || character === '{')) count += 1;
  }
  return count > MAX_VALUES;
}

/** Within this scope a body is left as a stream, for the route to read from `request.raw`. */
export function leaveBodiesUnread(scope: App): void {
  scope.removeAllContentTypeParsers();
  scope.addContentTypeParser('*', (_request, _payload, done) => done(null));
}

/**
 * Streams a request's body. If the reader stops early the rest is drained, so that the connection stays open for the
 * error reply.
 */
export async function* bodyOf(request: IncomingMessage): AsyncGenerator<Uint8Array> {
  try {
    yield* request.iterator({ destroyOnReturn: false });
  } finally {
    request.resume();
  }
}

/** Arvados's clients send a record bare, or wrapped under its type's name with the call's parameters beside it. */
export function unwrap(wrapper: string) {
  return async (request: FastifyRequest) => {
    const { body } = request;
    if (typeof body !== 'object' || body === null || !(wrapper in body)) return;
    const { [wrapper]: record, ...parameters } = body as Record<string, unknown>;
    request.body = record;
    request.query = { ...(request.query as object), ...parameters };
  };
}

/** Headers for content that a user or a job wrote. They stop a browser from rendering it as a page. */
const AS_BYTES = { 'content-type': 'application/octet-stream', 'x-content-type-options': 'nosniff' };

export function sendBytes(reply: FastifyReply, bytes: AsyncIterable<Uint8Array> | Uint8Array[]): FastifyReply {
  return reply.headers(AS_BYTES).send(Readable.from(bytes, { objectMode: false }));
}

/**
 * Sends a file through one reused buffer. A read stream allocates a buffer per chunk, and garbage-collecting those
 * costs more than the sending.
 */
export async function sendFile(reply: FastifyReply, path: string, size: number, headers: object): Promise<void> {
  const file = await open(path);
  const response = reply.hijack().raw.writeHead(200, { ...AS_BYTES, ...headers, 'content-length': size });
  const gone = new Promise((resolve) => response.once('close', resolve));
  try {
    const buffer = Buffer.allocUnsafe(Math.min(size, MIB));
    while (reply.request.method !== 'HEAD' && !response.destroyed) {
      const { bytesRead } = await file.read(buffer);
      if (bytesRead === 0) break;
      await Promise.race([gone, send(response, buffer.subarray(0, bytesRead))]);
    }
    response.end();
  } catch (error) {
    response.destroy();
    throw error;
  } finally {
    await file.close();
  }
}

/** A client may send back a record that it has read. Fields that only Berth writes are let through if unchanged. */
export function dropEchoes(
  record: z.ZodObject,
  writable: z.ZodObject,
  read: (request: FastifyRequest) => Promise<object>,
) {
  const readOnly = Object.keys(record.shape).filter((field) => !(field in writable.shape));
  return async (request: FastifyRequest) => {
    const { body } = request;
    const echoed = typeof body === 'object' && body !== null ? readOnly.filter((field) => field in body) : [];
    if (echoed.length === 0) return;
    const current = await read(request);
    for (const field of echoed) {
      const [sent, stored] = [body, current].map((source) => Reflect.get(source as object, field));
      if (!MOVING.test(field) && !isDeepStrictEqual(sent, stored)) throw invalid(`${field}: only Berth sets it`);
      Reflect.deleteProperty(body as object, field);
    }
  };
}

/** Fields that Berth may change between a client's read and its write, so a stale value is no error. */
const MOVING = /^(modified_.*|status|waiting_reason|waiting_kind|attempts|blocked)$/;

/**
 * Honours X-HTTP-Method-Override, as Fastify's `rewriteUrl`. Google's client library, which Arvados's SDK uses, sends a
 * long GET as a POST with a form.
 */
export function overrideMethod(request: IncomingMessage): string {
  if (request.method === 'POST' && request.headers['x-http-method-override'] === 'GET') request.method = 'GET';
  return request.url ?? '/';
}

const MAX_FORM_SIZE = 4 * MIB;

export async function readOverriddenQuery(request: FastifyRequest): Promise<void> {
  if (request.method !== 'GET' || !request.headers['x-http-method-override'] || !request.principal) return;
  if (!(Number(request.headers['content-length']) <= MAX_FORM_SIZE))
    throw new Refusal('too_large', 'a query may take at most 4 MiB');
  request.query = { ...(request.query as object), ...Object.fromEntries(new URLSearchParams(await text(request.raw))) };
}
