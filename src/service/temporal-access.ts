import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { peerAccount } from '../host/network/peer-account.js';
import { PrivateNetwork } from '../host/network/private-network.js';
import { messageOf } from '../model/refusal.js';
import type { Handover } from '../workers/process.js';
import type { Supervisor } from './supervisor.js';
import { LOOPBACK } from './temporal-server.js';

export const OPEN_TO_ALL = 'Every account on this machine can reach Temporal, and so act as any user';

/** The network for the embedded Temporal, or the warning for a host that cannot make one. */
export function temporalNetwork(): Promise<PrivateNetwork | { warning: string }> {
  return PrivateNetwork.create().catch((error) => ({
    warning:
      `${OPEN_TO_ALL}: Berth cannot give it a network namespace (${messageOf(error)}). ` +
      'That takes unshare, nsenter and ip, and either root or unprivileged user namespaces.',
  }));
}

/**
 * Listens at Temporal's addresses, while Temporal itself is in a private network. The supervisor only looks up who has
 * connected, and hands the socket on: to the relay in that network or, for another account, to the control process,
 * which asks for a token. The relay cannot look, since in its user namespace root is like any other account.
 */
export async function guardTemporal(supervisor: Supervisor, ports: { server: number; ui: number }): Promise<void> {
  async function admit(socket: Socket, to: Handover): Promise<void> {
    const uid = await peerAccount(socket);
    // A refusal is final for a client, so a connection of unknown origin is dropped, and the client tries again.
    if (uid === undefined) socket.destroy();
    else supervisor.handOver(uid === 0 || uid === process.geteuid?.() ? 'relay' : 'control', socket, to);
  }

  for (const [protocol, port] of [
    ['grpc', ports.server],
    ['http', ports.ui],
  ] as const) {
    const server = createServer({ pauseOnConnect: true }, (socket) => {
      socket.on('error', () => {});
      admit(socket, { protocol, host: LOOPBACK, port }).catch(() => socket.destroy());
    });
    await once(server.listen(port, LOOPBACK), 'listening');
    // Running out of descriptors fails one accept, and must not end the supervisor.
    server.on('error', () => {});
    supervisor.atStop(() => server.close());
  }
}
