import {
  Agent,
  type ClientRequestArgs,
  type IncomingMessage,
  type OutgoingHttpHeaders,
  type ServerResponse,
  request as send,
} from 'node:http';
import type { Socket } from 'node:net';
import { type Duplex, pipeline } from 'node:stream';
import { splice } from '../../streams/pipes.js';
import { headersForApp, headersForBrowser, isWebSocket } from './headers.js';
import { isHttps } from './origins.js';

const IDLE_MS = 60_000;
const MAX_IDLE_CONNECTIONS = 8;

export interface Upstream {
  /** Connections are reused among requests with the same key and port. */
  key: string;
  port: number;
  connect(): Promise<Socket>;
  /** Settles when the browser has its reply, or has left. */
  closed: Promise<void>;
}

type Options = ClientRequestArgs & Pick<Upstream, 'connect'>;

/** Passes requests and WebSockets to apps. It keeps its connections, since each new one costs a dial-back. */
export class AppProxy extends Agent {
  constructor() {
    super({ keepAlive: true, timeout: IDLE_MS, maxFreeSockets: MAX_IDLE_CONNECTIONS });
  }

  override createConnection(options: Options, done: (error: Error | null, socket: Duplex) => void): undefined {
    options.connect().then(
      (socket) => {
        // Otherwise a connection that the app has closed would stay in the pool.
        socket.allowHalfOpen = false;
        // Node would parse replies with the request class of the server that accepted the dial-back, and miss a 101.
        done(null, Object.assign(socket, { server: undefined }));
      },
      (error) => done(error, undefined as never),
    );
  }

  /** Settles once the app has begun its reply, and rejects only before that. */
  forward(request: IncomingMessage, response: ServerResponse, upstream: Upstream): Promise<void> {
    const { key, port, connect, closed } = upstream;
    const { method, url: path, headers } = request;
    const hasBody = !isWebSocket(headers) && Boolean(headers['transfer-encoding'] || Number(headers['content-length']));
    const options: Options = {
      ...{ agent: this, host: key, port, connect, method, path },
      headers: headersForApp(headers, isHttps(request), port),
    };
    return new Promise((resolve, reject) => {
      const outgoing = send(options);
      void closed.then(() => outgoing.destroy());
      outgoing.on('error', (error) => {
        if (response.headersSent) return void response.destroy();
        // The app may have closed an idle connection just as this request took it.
        const isSafeToRepeat = outgoing.reusedSocket && method === 'GET' && !hasBody && !request.socket.destroyed;
        if (isSafeToRepeat) resolve(this.forward(request, response, upstream));
        else reject(error);
      });
      outgoing.once('response', (reply) => {
        try {
          response.writeHead(Number(reply.statusCode), headersForBrowser(reply.headers, port));
        } catch (error) {
          // Node reads some replies that it refuses to write, such as one with the status 099.
          return void outgoing.destroy(error as Error);
        }
        pipeline(reply, response, () => {});
        resolve();
      });
      // Without a listener, Node closes the connection of an app that upgrades unasked.
      if (isWebSocket(headers))
        outgoing.once('upgrade', (reply, socket, head) => {
          socket.setTimeout(0).unshift(head);
          request.socket.setTimeout(0).write(switchingProtocols(headersForBrowser(reply.headers, port)), 'latin1');
          splice(request.socket, socket);
          resolve();
        });
      outgoing.once('close', () => {
        // A reply that has begun or is being repeated has settled the promise already.
        reject(new Error('the connection was closed'));
      });
      if (hasBody) request.pipe(outgoing);
      else outgoing.end();
    });
  }
}

function switchingProtocols(headers: OutgoingHttpHeaders): string {
  const lines = Object.entries({ ...headers, connection: 'Upgrade', upgrade: 'websocket' }).flatMap(([name, values]) =>
    [values].flat().map((value) => `${name}: ${value}\r\n`),
  );
  return `HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`;
}
