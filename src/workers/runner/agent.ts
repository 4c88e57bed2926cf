import { Agent } from 'node:https';
import { createSecureContext } from 'node:tls';
import type { Connection } from '../../client/local/home.js';

/** How often a remote runner asks whether its control process is still there. */
export const CONTACT_MS = 5000;

/**
 * Keeps a remote runner's connection from one contact to the next. Node's own agent closes it after 5 s, and reads the
 * certificates again for each new one.
 */
export function agentFor({ url, ca, cert, key }: Connection): Agent | undefined {
  if (!url.startsWith('https:')) return undefined;
  return new Agent({ keepAlive: true, timeout: 3 * CONTACT_MS, secureContext: createSecureContext({ ca, cert, key }) });
}
