import { once } from 'node:events';
import { connect } from 'node:net';
import { hasCode, messageOf } from '../../model/refusal.js';

/** "Discard", on which nothing is expected to listen. */
export const PROBE_PORT = 9;
const TIMEOUT_MS = 3000;

/** The round trip in milliseconds, or the error. A refused connection counts as a reply, so this needs no `ping`. */
export async function probe(host: string): Promise<number | string> {
  const start = performance.now();
  const socket = connect({ host, port: PROBE_PORT });
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(TIMEOUT_MS) });
  } catch (error) {
    if (hasCode(error, 'ABORT_ERR', 'EHOSTUNREACH'))
      return `${host} does not answer through its tunnel. "berth doctor" on each end tells if firewalld is the cause`;
    if (!hasCode(error, 'ECONNREFUSED')) return messageOf(error);
  } finally {
    socket.destroy();
  }
  return Math.round((performance.now() - start) * 10) / 10;
}
