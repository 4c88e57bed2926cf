import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest, RawServerDefault } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';
import { text, validate } from '../model/validation.js';

export type App = FastifyInstance<
  RawServerDefault,
  IncomingMessage,
  ServerResponse,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/** Aborts when the caller hangs up, or after `limitMs`. */
export function whileConnected(reply: FastifyReply, limitMs?: number): AbortSignal {
  const controller = new AbortController();
  const timer = limitMs === undefined ? undefined : setTimeout(() => controller.abort(), limitMs);
  reply.raw.once('close', () => {
    clearTimeout(timer);
    controller.abort();
  });
  return controller.signal;
}

const headersSchema = z.object({ 'idempotency-key': text.min(1).max(255).optional() });

export function idempotencyKeyOf(request: FastifyRequest): string | undefined {
  return validate(headersSchema, request.headers)['idempotency-key'];
}
