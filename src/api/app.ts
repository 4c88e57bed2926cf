import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest, RawServerDefault } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';
import type { Probes } from '../model/network/overlay.js';
import type { PushedImage } from '../model/records/records.js';
import type { Garbage } from '../model/replay-contract.js';
import type { Failure } from '../model/requests/failure.js';
import { text, validate } from '../model/validation.js';
import type { RequestRow } from '../store/tables.js';
import type { AppSettings } from './apps/origins.js';

export type App = FastifyInstance<
  RawServerDefault,
  IncomingMessage,
  ServerResponse,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/** What the routes need from the control process that hosts them. */
export interface Operations {
  version: string;
  namespace: string;
  /** The cluster's certificate authority, as PEM. */
  authority: string;
  /** The URL of the Temporal Web UI that the API proxies behind an admin's token. */
  temporalUi: string | undefined;
  /** This machine's address, which the overlay hub uses for a runner that connects over loopback. */
  ownAddress: string;
  /** The URL at which runners reach this control process, as opposed to any other of the cluster. */
  url: string;
  /** The Web UI's base URL for the pages of workflows. */
  workflowsUrl: string | undefined;
  apps?: AppSettings;
  /** Called with the requests of a batch that has been stored. */
  afterBatch?(rows: RequestRow[]): void;
  snapshot(workspace: string, tag: string): Promise<PushedImage | { failure: Failure }>;
  probeLinks(hub: string): Promise<Probes | null>;
  certifyRunner(uuid: string): Promise<{ cert: string; key: string }>;
  /** Why jobs cannot move, if they cannot. */
  whyNotReady(): Promise<string | undefined>;
  collectGarbage(dryRun: boolean): Promise<Garbage>;
}

/** Shared, since every call ends with one, and each new one would take a stack trace. */
const CALL_ENDED = new DOMException('the call has ended', 'AbortError');

/** Aborts when the caller hangs up, or after `limitMs`. */
export function whileConnected(reply: FastifyReply, limitMs?: number): AbortSignal {
  const controller = new AbortController();
  const timer = limitMs === undefined ? undefined : setTimeout(() => controller.abort(), limitMs);
  reply.raw.once('close', () => {
    clearTimeout(timer);
    controller.abort(CALL_ENDED);
  });
  return controller.signal;
}

export const validatorOf = (schema: z.ZodType) => (input: unknown) => {
  try {
    return { value: validate(schema, input ?? {}) };
  } catch (error) {
    return { error: error as Error };
  }
};

const headersSchema = z.object({ 'idempotency-key': text.min(1).max(255).optional() });

export function idempotencyKeyOf(request: FastifyRequest): string | undefined {
  return validate(headersSchema, request.headers)['idempotency-key'];
}
