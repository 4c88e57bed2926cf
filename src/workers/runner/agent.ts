import { Agent } from 'node:https';
import { createSecureContext } from 'node:tls';
import type { Connection } from '../../client/local/home.js';

/** Longer than the time between two contacts in any cluster, and shorter than the server keeps a connection. */
const KEEP_ALIVE_MS = 65_000;

/**
 * Keeps a remote runner's connection from one contact to the next. Node's own agent closes it after 5 s, and reads the
 * certificates again for each new one.
 */
export function agentFor({ url, ca, cert, key }: Connection): Agent | undefined {
  if (!url.startsWith('https:')) return undefined;
  return new Agent({ keepAlive: true, timeout: KEEP_ALIVE_MS, secureContext: createSecureContext({ ca, cert, key }) });
}
