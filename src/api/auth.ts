import type { FastifyRequest } from 'fastify';
import type { RunnerIdentity } from '../model/assignment.js';
import { forbidden, Refusal } from '../model/refusal.js';
import type { Reader } from '../store/database.js';
import { type Actor, authenticate, type Principal } from '../store/users.js';
import type { App } from './app.js';

/** Who may call a route. One that says nothing is for users. */
type Access = 'user' | 'admin' | 'runner' | 'any token';

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access;
  }
  interface FastifyRequest {
    principal: Principal;
  }
}

/** The only routes that need no token. None of them shows a record. */
export const PUBLIC_ROUTES = [/^\/docs(\/|$)/, /^\/openapi\.json$/, /^\/healthz$/, /^\/discovery\//];

/** Guards every route, before its body is read. */
export function requireTokens(app: App, db: Reader): void {
  app.decorateRequest('principal');
  app.addHook('onRequest', async (request) => {
    const { url, config } = request.routeOptions;
    if (url === undefined || PUBLIC_ROUTES.some((route) => route.test(url))) return;

    const token = /^(?:Bearer|OAuth2) +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
    if (!token)
      throw new Refusal('unauthenticated', 'a token is needed: set BERTH_TOKEN, or send "Authorization: Bearer TOKEN"');
    const principal = await authenticate(db, token);
    if (!principal) throw new Refusal('unauthenticated', 'the token is not valid');
    checkAccess(principal, config.access ?? 'user');
    request.principal = principal;
  });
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
