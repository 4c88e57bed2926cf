import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { FastifyRequest } from 'fastify';
import { type Actor, authenticate, authenticateRunner, type Principal, whyRefused } from '../control/users/users.js';
import { forbidden, Refusal } from '../model/refusal.js';
import type { RunnerIdentity } from '../model/runners/assignment.js';
import type { Reader } from '../store/database.js';
import type { App } from './app.js';

/** Who may call a route. The default is 'user'. */
type Access = 'user' | 'admin' | 'runner' | 'any token';

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access;
    /**
     * Accepts HTTP Basic authentication. Browsers resend those credentials automatically, so routes that change records
     * must not set this.
     */
    browser?: boolean;
  }
  interface FastifyRequest {
    principal: Principal;
  }
}

/** The only routes that need no token. None of them shows a record. */
export const PUBLIC_ROUTES = [
  /^\/docs(\/|$)/,
  /^\/openapi\.json$/,
  /^\/(healthz|readyz)$/,
  /^\/berth\/v1\/(join|login)$/,
  /^\/(dashboard\/app\.(js|css))?$/,
  /^\/discovery\//,
];

export const BROWSER_CHALLENGE = 'Basic realm="Berth: any name, and an admin token as the password"';

/** Authenticates and authorises each call to a route that is not public, before the body is read. */
export function requireTokens(app: App, db: Reader): void {
  app.decorateRequest('principal');
  app.addHook('onRequest', async (request, reply) => {
    const { url, config } = request.routeOptions;
    if (url === undefined || PUBLIC_ROUTES.some((route) => route.test(url))) return;

    const token = tokenIn(request.headers.authorization ?? '', config.browser);
    const principal = token ? await authenticate(db, token) : await certifiedRunner(db, request.raw.socket);
    if (!principal) {
      if (config.browser) reply.header('www-authenticate', BROWSER_CHALLENGE);
      const missing = 'a token is needed: set BERTH_TOKEN, or send "Authorization: Bearer TOKEN"';
      throw new Refusal('unauthenticated', token ? await whyRefused(db, token) : missing);
    }
    checkAccess(principal, config.access ?? 'user');
    request.principal = principal;
  });
}

export function tokenIn(authorization: string, browser: boolean | undefined): string | undefined {
  const [, scheme = '', value = ''] = /^(\w+) +(\S+)$/.exec(authorization) ?? [];
  if (/^(Bearer|OAuth2)$/i.test(scheme)) return value;
  return browser && scheme === 'Basic'
    ? Buffer.from(value, 'base64')
        .toString()
        .replace(/^[^:]*:/, '')
    : undefined;
}

/** Node decodes and hashes a certificate each time that it is asked for it. */
const certifiedNames = new WeakMap<Socket, string>();

/** The runner whose client certificate this connection presented, unless that runner has been removed. */
export async function certifiedRunner(db: Reader, socket: Socket) {
  const tls = socket as Partial<TLSSocket>;
  const uuid = certifiedNames.get(socket) ?? (tls.authorized && tls.getPeerCertificate?.().subject?.CN);
  if (typeof uuid !== 'string') return undefined;
  certifiedNames.set(socket, uuid);
  return authenticateRunner(db, uuid);
}

function checkAccess(principal: Principal, access: Access): void {
  if (access === 'any token') return;
  const role = access === 'runner' ? 'runner' : 'user';
  if (principal.role !== role) throw forbidden(`only a ${role} may do this`);
  if (access === 'admin' && !(principal.role === 'user' && principal.is_admin))
    throw forbidden('only an admin may do this');
}

export function actorOf({ principal }: FastifyRequest): Actor {
  if (principal.role !== 'user') throw forbidden('only a user may do this');
  return principal;
}

export function runnerOf({ principal }: FastifyRequest): RunnerIdentity {
  if (principal.role !== 'runner') throw forbidden('only a runner may do this');
  return principal;
}
