import { randomInt } from 'node:crypto';
import { type AddressInfo, createServer } from 'node:net';
import { hasCode, messageOf } from '../model/refusal.js';

/** Below the ephemeral range, since the kernel could assign an ephemeral port between our choice and our use of it. */
const SPARE_PORTS = [10_000, 32_768] as const;

/** Returns the port if it is free, or undefined if it is taken. */
export function probePort(host: string, port: number): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    const server = createServer();
    server.once('error', (error) => {
      if (hasCode(error, 'EADDRINUSE')) resolve(undefined);
      else reject(new Error(`cannot listen on ${host}:${port}: ${messageOf(error)}`));
    });
    server.listen(port, host, () => {
      const bound = (server.address() as AddressInfo).port;
      server.close(() => resolve(bound));
    });
  });
}

/** Port 0 gets any free one. `remedy` says how to choose another. */
export async function requirePort(host: string, port: number, purpose: string, remedy: string): Promise<number> {
  let free = await probePort(host, port || randomInt(...SPARE_PORTS));
  while (free === undefined && port === 0) free = await probePort(host, randomInt(...SPARE_PORTS));
  if (free === undefined)
    throw new Error(`port ${port}, for ${purpose}, is taken on ${host}. Free it, or choose another with ${remedy}.`);
  return free;
}
