import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { hasCode } from '../../model/refusal.js';
import { splice } from '../../streams/pipes.js';

export interface Endpoint {
  host: string;
  port: number;
}

/**
 * Passes connections on until the signal aborts, and returns the port that it listens on. Undefined if the address is
 * not this process's to listen on, as with a rootless daemon's bridge.
 */
export async function relay(from: Endpoint, to: Endpoint, signal: AbortSignal): Promise<number | undefined> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    splice(client, connect({ ...to, allowHalfOpen: true, noDelay: true }));
  });
  try {
    await once(server.listen({ ...from, signal }), 'listening', { signal });
    return (server.address() as AddressInfo).port;
  } catch (error) {
    if (hasCode(error, 'EADDRNOTAVAIL')) return undefined;
    throw error;
  }
}
