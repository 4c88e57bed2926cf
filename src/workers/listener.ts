import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { createServer } from 'node:tls';
import { CONTROL_NAME } from '../client/home.js';
import type { Credentials } from './certificates.js';

const TLS_HANDSHAKE = 0x16;
const FIRST_BYTE_MS = 30_000;

export interface Certificates {
  own: Credentials;
  /** The site's, for everyone who does not ask for the cluster's own by name. */
  site: Credentials | undefined;
}

/**
 * Makes an HTTP server speak HTTPS too, on the same port: a connection's first byte tells which it is. Returns a
 * function that closes the connections which the HTTP server does not know of.
 */
export function alsoServeTls(server: Server, { own, site }: Certificates): () => void {
  const [serveHttp] = server.listeners('connection') as ((socket: Socket) => void)[];
  const toHttp = (socket: Socket) => serveHttp?.call(server, socket);
  const tls = createServer({ ...(site ?? own), handshakeTimeout: FIRST_BYTE_MS }, toHttp);
  tls.addContext(CONTROL_NAME, own);
  tls.on('tlsClientError', (_error, socket) => socket.destroy());

  const open = new Set<Socket>();
  server.off('connection', serveHttp as (socket: Socket) => void).on('connection', (socket) => {
    const drop = () => socket.destroy();
    const impatience = setTimeout(drop, FIRST_BYTE_MS);
    open.add(socket);
    socket.on('error', drop).once('end', drop);
    socket.once('close', () => {
      open.delete(socket);
      clearTimeout(impatience);
    });
    socket.once('data', (head) => {
      clearTimeout(impatience);
      socket.off('end', drop).pause().unshift(head);
      if (head[0] === TLS_HANDSHAKE) return void tls.emit('connection', socket);
      toHttp(socket);
      socket.resume();
    });
  });
  return () => {
    for (const socket of open) socket.destroy();
  };
}
