import { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { FastifyReply } from 'fastify';
import { invalid } from '../model/refusal.js';
import { STREAM_PROTOCOL } from '../streams/pipes.js';
import type { App } from './app.js';

/**
 * Treats only Berth's own protocol as an upgrade. Node would treat any `Upgrade` header as one and leave the body
 * unread, and Java's client offers "h2c" with every call.
 */
export class OwnUpgradesOnly extends IncomingMessage {
  get upgrade(): boolean {
    return this.headers.upgrade === STREAM_PROTOCOL;
  }

  set upgrade(_: boolean) {}
}

/** Passes upgrade requests through the router, so that they are authenticated like any other call. */
export function routeUpgrades(app: App): void {
  app.server.on('upgrade', (request, socket: Socket, head) => {
    socket.on('error', () => {}).unshift(head);
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    response.assignSocket(socket);
    response.once('finish', () => socket.destroySoon());
    app.routing(request, response);
  });
}

export function requireUpgrade({ request }: FastifyReply): void {
  if (request.headers.upgrade !== STREAM_PROTOCOL)
    throw invalid(`this route needs the header "Upgrade: ${STREAM_PROTOCOL}", which a proxy may have dropped`);
}

export function acceptUpgrade(reply: FastifyReply): Socket {
  const { socket } = reply.hijack().request.raw;
  reply.raw.detachSocket(socket);
  socket.allowHalfOpen = true;
  socket
    .setNoDelay(true)
    .setTimeout(0)
    .write(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${STREAM_PROTOCOL}\r\n\r\n`);
  return socket;
}
