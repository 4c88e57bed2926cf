import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { createServer, type TLSSocket, type TlsOptions } from 'node:tls';
import { CONTROL_NAME, TEMPORAL_PROXY_NAME } from '../../client/local/home.js';
import type { Credentials } from './certificates.js';

const TLS_HANDSHAKE = 0x16;
const FIRST_BYTE_MS = 30_000;

export interface Certificates {
  authority: Credentials;
  own: Credentials;
  /** The site's certificate, for every client that does not ask for the cluster's own by server name. */
  site: Credentials | undefined;
}

/**
 * Makes an HTTP server serve HTTPS too, on the same port: a connection's first byte tells which it is. A runner's gRPC
 * goes to the Temporal proxy. Returns a function that closes the connections which the HTTP server does not track.
 */
export function alsoServeTls(
  server: Server,
  { authority, own, site }: Certificates,
  temporalProxy: (socket: TLSSocket) => void,
): () => void {
  const [serveHttp] = server.listeners('connection') as ((socket: Socket) => void)[];
  const toHttp = (socket: Socket) => serveHttp?.call(server, socket);
  const options: TlsOptions = {
    ...(site ?? own),
    // Only runners have a client certificate, so it is optional here, and checked on each call.
    ca: authority.cert,
    requestCert: true,
    rejectUnauthorized: false,
    handshakeTimeout: FIRST_BYTE_MS,
    ALPNCallback: ({ servername, protocols }) =>
      protocols.find((name) => name === (servername === TEMPORAL_PROXY_NAME ? 'h2' : 'http/1.1')),
  };
  const tls = createServer(options, (socket) => {
    if (socket.alpnProtocol !== 'h2') toHttp(socket);
    else if (socket.authorized) temporalProxy(socket);
    else socket.destroy();
  });
  for (const name of [CONTROL_NAME, TEMPORAL_PROXY_NAME]) tls.addContext(name, { ...own, ca: authority.cert });
  tls.on('tlsClientError', (_error, socket) => socket.destroy());

  const open = new Set<Socket>();
  server.off('connection', serveHttp as (socket: Socket) => void).on('connection', (socket) => {
    const drop = () => socket.destroy();
    const firstByteTimeout = setTimeout(drop, FIRST_BYTE_MS);
    open.add(socket.setKeepAlive(true, FIRST_BYTE_MS));
    socket.on('error', drop).once('end', drop);
    socket.once('close', () => {
      open.delete(socket);
      clearTimeout(firstByteTimeout);
    });
    socket.once('data', (head) => {
      clearTimeout(firstByteTimeout);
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
