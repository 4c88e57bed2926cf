import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { App } from './app.js';

/** Bodies are JSON, whatever they claim: `curl -d` calls everything a form. */
export function parseBodiesAsJson(app: App): void {
  const parse = app.getDefaultJsonParser('error', 'error');
  app.removeAllContentTypeParsers();
  app.addContentTypeParser<string>('*', { parseAs: 'string' }, (request, body, done) => {
    if (body === '') return done(null, undefined);
    void parse(request, body, (error, value) => {
      done(error && Object.assign(new Error('the body is not valid JSON'), { statusCode: 400 }), value);
    });
  });
}

/** Within this scope a body is left as a stream, for the route to read from `request.raw`. */
export function leaveBodiesUnread(scope: App): void {
  scope.removeAllContentTypeParsers();
  scope.addContentTypeParser('*', (_request, _payload, done) => done(null));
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

/** What a user or a job wrote. No browser may take it for a page. */
export function sendBytes(reply: FastifyReply, bytes: AsyncIterable<Uint8Array> | Uint8Array[]): FastifyReply {
  return reply
    .type('application/octet-stream')
    .header('x-content-type-options', 'nosniff')
    .send(Readable.from(bytes, { objectMode: false }));
}
