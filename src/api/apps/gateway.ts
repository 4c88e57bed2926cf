import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { APP_SESSION_SECONDS, redeemAppCode, unfinishedRequestOf, userOfSessions } from '../../control/apps/access.js';
import { admitSession } from '../../control/containers/sessions.js';
import type { Actor } from '../../control/users/users.js';
import { APP_LOGIN_PATH, type AppAddress } from '../../model/apps/address.js';
import { forbidden, messageOf, notFound, Refusal } from '../../model/refusal.js';
import type { Store } from '../../store/store.js';
import type { App, Operations } from '../app.js';
import { connectToContainer } from '../dial-backs.js';
import { cookieName, cookieValues, isCrossOrigin } from './headers.js';
import { type AppOrigins, isHttps } from './origins.js';
import { AppProxy } from './proxy.js';

/** How often an open WebSocket or download is checked for a token that has been revoked. */
const RECHECK_MS = 5000;
const MAX_OPEN_REQUESTS = 256;
const RELOAD_SECONDS = 2;
const NEW_LINK = '"berth open" prints a new link';

/** The app cannot be reached now, but may be in a moment. */
class NotUpYet extends Error {}

/** Answers every request to an app's origin. Add it before any other hook, so that none of the API's sees one. */
export function serveApps(api: App, store: Store, operations: Operations, origins: AppOrigins): void {
  const { db } = store;
  const proxy = new AppProxy();
  /** By the user's uuid. */
  const openRequests = new Map<string, number>();

  api.addHook('onListen', () => origins.reopen());
  api.addHook('onClose', async () => {
    origins.close();
    proxy.destroy();
  });
  api.addHook('onRequest', (request, reply, done) => {
    if (!origins.owns(request.raw)) return done();
    request.raw.url = request.originalUrl;
    const response = reply.hijack().raw;
    answer(request.raw, response).catch((error) => {
      if (!(error instanceof Refusal || error instanceof NotUpYet))
        request.log.error({ err: error }, 'A request to an app failed');
      sendError(response, error);
    });
  });

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { url = '', method, headers } = request;
    const app = await origins.appOf(request);
    if (!app) throw notFound('there is no app at this address');
    if (isCrossOrigin(method, headers)) throw forbidden('a page at another address may not use this app');
    const port = origins.portOf(request);
    // A service worker would outlive its app, and answer for the next one at this port.
    if (port && headers['service-worker']) throw forbidden('an app can have a service worker only with app_url set');

    const cookie = cookieName(isHttps(request), port);
    const currentUser = () => userOfSessions(db, app, cookieValues(headers, cookie));
    const user = await currentUser();
    if (url.startsWith(`${APP_LOGIN_PATH}?`)) {
      const code = new URLSearchParams(url.slice(APP_LOGIN_PATH.length)).get('code') ?? '';
      const session = await redeemAppCode(db, app, code);
      if (!session && !user) throw forbidden(`this link has been used, or is over an hour old; ${NEW_LINK}`);
      const attributes = `Path=/; Max-Age=${APP_SESSION_SECONDS}; HttpOnly; SameSite=Lax${isHttps(request) ? '; Secure' : ''}`;
      if (session) response.setHeader('set-cookie', `${cookie}=${session}; ${attributes}`);
      return void response.writeHead(303, { location: '/', 'cache-control': 'no-store' }).end();
    }
    if (!user) throw forbidden(`you are not logged in to this app; ${NEW_LINK}`);
    if (request.socket.destroyed) return;

    const closed = whenClosed(request, response);
    countUntil(closed, user);
    const recheck = setInterval(async () => {
      if (!(await currentUser().catch(() => user))) request.socket.destroy();
    }, RECHECK_MS);
    void closed.then(() => clearInterval(recheck));
    const upstream = { key: `${user.uuid}.${app.uuid}`, port: app.port, connect: () => connect(user, app), closed };
    await proxy.forward(request, response, upstream).catch((error) => {
      if (error instanceof Refusal || error instanceof NotUpYet) throw error;
      throw new Refusal('unavailable', `port ${app.port} did not answer in HTTP: ${messageOf(error)}`);
    });
  }

  function countUntil(closed: Promise<void>, { uuid }: Actor): void {
    const count = openRequests.get(uuid) ?? 0;
    if (count >= MAX_OPEN_REQUESTS)
      throw new Refusal('too_fast', `your apps have the limit of ${MAX_OPEN_REQUESTS} requests and WebSockets open`);
    openRequests.set(uuid, count + 1);
    void closed.then(() => openRequests.set(uuid, Number(openRequests.get(uuid)) - 1));
  }

  async function connect(user: Actor, app: AppAddress): Promise<Socket> {
    const { uuid } = await unfinishedRequestOf(db, app).catch((error) => {
      throw error instanceof Refusal ? new Refusal('unavailable', error.message) : error;
    });
    try {
      const container = await admitSession(db, user, uuid);
      return await connectToContainer(store, operations, container, { forward: { port: app.port, protocol: 'tcp' } });
    } catch (error) {
      throw error instanceof Refusal ? new NotUpYet(error.message) : error;
    }
  }
}

/** A pipelined request's response never closes if the connection does before its turn. */
function whenClosed({ socket }: IncomingMessage, response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    socket.once('close', resolve);
    response.once('close', () => {
      socket.off('close', resolve);
      resolve();
    });
  });
}

const STATUS: Partial<Record<Refusal['kind'], number>> = { forbidden: 403, not_found: 404, too_fast: 429 };

/** Plain text, since a message may hold a job's name. */
function sendError(response: ServerResponse, error: unknown): void {
  if (response.headersSent) return void response.destroy();
  const [status, text] =
    error instanceof NotUpYet
      ? [503, `${error.message}\n\nThis page reloads until the app answers.`]
      : error instanceof Refusal
        ? [STATUS[error.kind] ?? 503, error.message]
        : [500, "a fault of its own; the control process's log has the details"];
  response
    .writeHead(status, {
      'content-type': 'text/plain; charset=utf-8',
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store',
      ...(error instanceof NotUpYet && { refresh: String(RELOAD_SECONDS) }),
    })
    .end(`Berth: ${text}\n`);
}
