import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest, RawServerDefault } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';
import type { Probes } from '../model/network/overlay.js';
import type { PushedImage } from '../model/records/records.js';
import type { Garbage } from '../model/replay-contract.js';
import type { Failure } from '../model/requests/failure.js';
import { text, validate } from '../model/validation.js';

export type App = FastifyInstance<
  RawServerDefault,
  IncomingMessage,
  ServerResponse,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/** What the routes need of the process around them. */
export interface Operations {
  version: string;
  namespace: string;
  /** The cluster's certificate authority, as PEM. */
  authority: string;
  /** Where a Web UI that Berth is to guard listens. */
  temporalUi: string | undefined;
  /** Where the hub finds a runner that calls this process over loopback. */
  ownAddress: string;
  /** Where runners reach this very process. */
  url: string;
  /** The page of the Web UI under which each workflow has its own. */
  workflowsUrl: string | undefined;
  snapshot(workspace: string, tag: string): Promise<PushedImage | { failure: Failure }>;
  probeLinks(hub: string): Promise<Probes | null>;
  certifyRunner(uuid: string): Promise<{ cert: string; key: string }>;
  checkTemporal(): Promise<unknown>;
  collectGarbage(dryRun: boolean): Promise<Garbage>;
}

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
