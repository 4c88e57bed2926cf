import { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyReply } from 'fastify';
import { invalid } from '../model/refusal.js';
import { TOKEN_PROTOCOL } from '../model/runners/web-terminal.js';
import { STREAM_PROTOCOL } from '../streams/pipes.js';
import type { App } from './app.js';

export function isTerminalUpgrade({ method, url = '', headers }: IncomingMessage): boolean {
  const isWebSocket = method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket';
  return isWebSocket && /^\/berth\/v1\/jobs\/[^/?]+\/terminal(\?|$)/.test(url);
}

/**
 * Treats only Berth's own protocol, and a terminal's WebSocket, as an upgrade. Node would treat any `Upgrade` header as
 * one and leave the body unread, and Java's client offers "h2c" with every call.
 */
export class OwnUpgradesOnly extends IncomingMessage {
  get upgrade(): boolean {
    return this.headers.upgrade === STREAM_PROTOCOL || isTerminalUpgrade(this);
  }

  set upgrade(_: boolean) {}
}

/** Passes upgrade requests through the router, so that they are authenticated like any other call. */
export function routeUpgrades(app: App): void {
  app.server.on('upgrade', (request, socket: Socket, head) => {
    socket.on('error', () => {}).unshift(head);
    if (isTerminalUpgrade(request)) authorizeFromSubprotocol(request);
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    try {
      response.assignSocket(socket);
    } catch {
      // The connection still owes the answer to an earlier call.
      return void socket.destroy();
    }
    response.once('finish', () => socket.destroySoon());
    app.routing(request, response);
  });
}

function authorizeFromSubprotocol({ headers }: IncomingMessage): void {
  const offered = headers['sec-websocket-protocol']?.split(',').map((name) => name.trim());
  const token = offered?.find((name) => name.startsWith(TOKEN_PROTOCOL))?.slice(TOKEN_PROTOCOL.length);
  if (token) headers.authorization = `Bearer ${Buffer.from(token, 'base64url')}`;
}

export function requireUpgrade({ request }: FastifyReply): void {
  if (request.headers.upgrade !== STREAM_PROTOCOL)
    throw invalid(`this route needs the header "Upgrade: ${STREAM_PROTOCOL}", which a proxy may have dropped`);
}

/** Takes a call's connection away from the HTTP server. */
export function takeSocket(reply: FastifyReply): Socket {
  const { socket } = reply.hijack().request.raw;
  reply.raw.detachSocket(socket);
  return socket;
}

export function acceptUpgrade(reply: FastifyReply): Socket {
  const socket = takeSocket(reply);
  socket.allowHalfOpen = true;
  socket
    .setNoDelay(true)
    .setTimeout(0)
    .write(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${STREAM_PROTOCOL}\r\n\r\n`);
  return socket;
}
