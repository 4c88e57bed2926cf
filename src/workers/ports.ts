import { type AddressInfo, createServer } from 'node:net';
import { hasCode, messageOf } from '../model/refusal.js';

/** The port that listening here would get, or undefined if it is taken. Port 0 gets any free one. */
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

/** `remedy` says how to choose another. */
export async function requirePort(host: string, port: number, purpose: string, remedy: string): Promise<number> {
  const free = await probePort(host, port);
  if (free === undefined)
    throw new Error(`port ${port}, for ${purpose}, is taken on ${host}. Free it, or choose another with ${remedy}.`);
  return free;
}

/** The URL by which this machine reaches a listener. */
export function localUrl({ host, port }: { host: string; port: number }): string {
  const address = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  return `http://${address.includes(':') ? `[${address}]` : address}:${port}`;
}
