import type { LeasedAddress, NetworkStatus, Reservation, Tap } from '../../model/network/overlay.js';
import type { ClientContext } from './context.js';
import type { CallOptions, SubmitOptions } from './options.js';

const BASE = '/api/overlay';

interface Place {
  runner?: string | undefined;
  address?: string | undefined;
}

/** The overlay and its addresses. */
export class Network {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  status({ signal }: CallOptions = {}): Promise<NetworkStatus> {
    return this.#context.http.json('GET', BASE, { signal });
  }

  /** A request claims the address with the token, as `ip_reservation_token`, within `ttl`: 300 s by default. */
  reserve({
    runner,
    address,
    ttl,
    ...options
  }: Place & SubmitOptions & { ttl?: number | string } = {}): Promise<Reservation> {
    return this.#context.http.json('POST', `${BASE}/reserve-ip`, {
      ...this.#context.once(options),
      json: { runner, address, ttl },
    });
  }

  /** `user` is the account on the runner that may open the TAP device. Only an admin may call this. */
  tap({ runner, address, user, signal }: Place & CallOptions & { runner: string; user?: string }): Promise<Tap> {
    return this.#context.http.json('POST', `${BASE}/taps`, {
      json: { runner, address, user },
      signal,
      retryTimeoutMs: 0,
    });
  }

  release(address: string, { runner, signal }: Pick<Place, 'runner'> & CallOptions = {}): Promise<LeasedAddress> {
    return this.#context.http.json('DELETE', `${BASE}/addresses/${encodeURIComponent(address)}`, {
      query: { runner },
      signal,
    });
  }
}
