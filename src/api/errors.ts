import type { FastifyError } from 'fastify';
import { DatabaseDownError, exceedsDatabase, hasCode, notFound, Refusal, type RefusalKind } from '../model/refusal.js';
import { formatSize } from '../model/units.js';
import type { App } from './app.js';

/** Conflicts are 422 and never 409, because Arvados's clients retry a 409. */
const STATUS: Record<RefusalKind, number> = {
  invalid: 422,
  unauthenticated: 401,
  forbidden: 403,
  not_found: 404,
  too_large: 413,
  too_fast: 429,
  unavailable: 503,
  no_space: 507,
};

/** Every error reply has the form `{"errors": ["..."]}`. */
export function answerErrors(app: App): void {
  app.setErrorHandler((error: FastifyError, request, reply) => {
    const [status, message] = explain(error, request.routeOptions.bodyLimit);
    if (status >= 500 && !(error instanceof Refusal) && !request.raw.destroyed)
      request.log.error({ err: error, url: request.routeOptions.url }, 'A call failed');
    // Keep the connection open while the rest of a refused body is drained. Closing it could lose this reply.
    if (status === STATUS.unavailable) reply.removeHeader('connection');
    return reply
      .code(status)
      .type('application/json')
      .removeHeader('content-length')
      .send(JSON.stringify({ errors: [message] }));
  });
  // Fastify's own 404 handler would first read the body, even from an unauthenticated caller.
  app.addHook('onRequest', async ({ is404, method, url }) => {
    if (is404) throw notFound(`there is no route ${method} ${url.split('?')[0]}; see /docs`);
  });
}

function explain(error: FastifyError, bodyLimit: number): [number, string] {
  if (error instanceof Refusal) return [STATUS[error.kind], error.message];
  if (hasCode(error, 'FST_ERR_CTP_BODY_TOO_LARGE'))
    return [413, `the body is larger than the limit of ${formatSize(bodyLimit)}`];
  if (hasCode(error, 'ENOSPC', 'EDQUOT', 'SQLITE_FULL')) return [507, "the control host's disk is full"];
  if (error instanceof DatabaseDownError)
    return [STATUS.unavailable, 'the database does not answer; try again in a moment'];
  if (exceedsDatabase(error)) return [STATUS.invalid, `the database cannot take this call: ${error.message}`];
  if (error.statusCode && error.statusCode < 500) return [error.statusCode, error.message];
  return [500, "Berth has hit a fault of its own; the control process's log has the details"];
}
