import { once } from 'node:events';
import type { Server as HttpServer, IncomingMessage } from 'node:http';
import { createServer, type Server } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { appAtPort, grantPort, type PortRange, portGrants } from '../../control/apps/ports.js';
import type { Actor } from '../../control/users/users.js';
import { type AppAddress, appOfHost, isLoopback, labelOf } from '../../model/apps/address.js';
import { invalid } from '../../model/refusal.js';
import type { Database, Writer } from '../../store/database.js';

export interface AppSettings {
  /** Each app has a host name under this URL's. */
  url?: string | undefined;
  /** The ports for apps that can have no host name, and the address to listen on. */
  ports?: (PortRange & { host: string }) | undefined;
}

/** Whether the browser's own connection is HTTPS. A caller who lies about it affects only their own link or cookie. */
export const isHttps = ({ socket, headers }: IncomingMessage) =>
  (socket as Partial<TLSSocket>).encrypted === true || headers['x-forwarded-proto'] === 'https';

/**
 * Gives each app a browser origin that neither the dashboard nor another user's app ever has: a host name where one
 * would resolve, and otherwise a port of the control host.
 */
export class AppOrigins {
  readonly #listeners = new Map<number, Server>();

  /** `api` returns the server that takes the ports' connections, so they get its TLS. */
  constructor(
    private readonly db: Database,
    private readonly settings: AppSettings,
    private readonly api: () => HttpServer,
  ) {}

  /** The origin at which the sender of `request` reaches the app. */
  async originFor(tx: Writer, owner: Actor, app: AppAddress, request: IncomingMessage): Promise<string> {
    const { url, ports } = this.settings;
    const base = url ?? `${isHttps(request) ? 'https' : 'http'}://${request.headers.host ?? ''}`;
    if (!URL.canParse(base)) throw invalid('the Host header does not name a host');
    const origin = new URL(base);
    if (url || isLoopback(origin.hostname)) {
      // Browsers resolve every name under "localhost" themselves.
      origin.hostname = `${labelOf(app)}.${url ? origin.hostname : 'localhost'}`;
    } else if (ports && !isLoopback(ports.host)) {
      origin.port = String(await grantPort(tx, owner, app, ports, (port) => this.#listen(port)));
    } else {
      throw invalid(
        `apps have no address at ${origin.hostname}; an admin can set app_url, or you can reach Berth as localhost with "ssh -L"`,
      );
    }
    return origin.origin;
  }

  /** Whether a request came to an app's origin. The API answers none of those. */
  owns(request: IncomingMessage): boolean {
    return this.portOf(request) !== undefined || appOfHost(request.headers.host ?? '') !== undefined;
  }

  /** The port that a request came to, if that is an app's. */
  portOf({ socket: { localPort = 0 } }: IncomingMessage): number | undefined {
    return this.#listeners.has(localPort) ? localPort : undefined;
  }

  async appOf(request: IncomingMessage): Promise<AppAddress | undefined> {
    const port = this.portOf(request);
    return port ? appAtPort(this.db, port) : appOfHost(request.headers.host ?? '');
  }

  /** Listens again on the ports that apps had before a restart. One that is taken now is passed over. */
  async reopen(): Promise<void> {
    const { url, ports } = this.settings;
    if (url || !ports) return;
    for (const { port } of await portGrants(this.db))
      if (port >= ports.first && port <= ports.last) await this.#listen(port);
  }

  close(): void {
    for (const listener of this.#listeners.values()) listener.close();
  }

  async #listen(port: number): Promise<boolean> {
    if (this.#listeners.has(port)) return true;
    const listener = createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
      this.api().emit('connection', socket),
    );
    try {
      await once(listener.listen({ host: this.settings.ports?.host, port }), 'listening');
    } catch {
      return false;
    }
    // A connection that cannot be accepted must not end the process.
    this.#listeners.set(
      port,
      listener.on('error', () => {}),
    );
    return true;
  }
}
