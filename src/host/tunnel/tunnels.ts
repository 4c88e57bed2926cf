import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { chmod, mkdir, open, rm } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../../model/refusal.js';
import type { Containers } from '../docker/containers.js';
import type { DockerEngine } from '../docker/engine.js';
import { createHelper, ownScript } from '../docker/helper.js';
import { SingleFlight } from '../single-flight.js';

const START_CHECK_MS = 25;

export const tunnelName = (uuid: string) => `berth-tunnel-${uuid}`;

export interface Tunnelled {
  uuid: string;
  /** The container's name in Docker. */
  name: string;
  folder: string;
}

/** Reaches ports inside containers, through an agent that runs on the host's own Node and needs nothing of the image. */
export class Tunnels {
  readonly #starts = new SingleFlight<void>();
  readonly #traffic = new Map<string, { closed: number; open: Set<Socket> }>();

  constructor(
    private readonly engine: DockerEngine,
    private readonly containers: Containers,
  ) {}

  async connect(container: Tunnelled, protocol: string, port: number, signal: AbortSignal): Promise<Socket> {
    const socket = await dial(container.folder).catch(async (error) => {
      if (!hasCode(error, 'ENOENT', 'ECONNREFUSED')) throw error;
      await this.#starts.run(container.uuid, signal, (shared) => this.start(container, shared));
      return dial(container.folder);
    });
    socket.on('error', () => {}).write(`${protocol} ${port}`);
    await once(socket, 'readable', { signal }).catch(() => {});
    if (String(socket.read(1)) !== '+') {
      socket.destroy();
      throw new Error(`nothing listens on port ${port} in the container`);
    }
    this.count(container.name, socket);
    return socket;
  }

  /** Adds a connection's bytes to those of the container with this name. */
  count(name: string, socket: Socket): void {
    const traffic = this.#traffic.get(name) ?? { closed: 0, open: new Set() };
    this.#traffic.set(name, traffic);
    traffic.open.add(socket);
    socket.once('close', () => {
      traffic.open.delete(socket);
      traffic.closed += bytesOf(socket);
    });
  }

  /** The bytes forwarded to and from a container. Docker's statistics omit loopback, so idle detection adds these. */
  bytesFor(name: string): number {
    const { closed = 0, open = [] } = this.#traffic.get(name) ?? {};
    return [...open].reduce((sum, socket) => sum + bytesOf(socket), closed);
  }

  async remove({ uuid, name, folder }: Tunnelled): Promise<void> {
    this.#traffic.delete(name);
    if (existsSync(folder)) await this.containers.remove(tunnelName(uuid), true);
  }

  private async start({ uuid, name, folder }: Tunnelled, signal: AbortSignal): Promise<void> {
    // Another caller may have started the agent since this call found none.
    if (
      await dial(folder).then(
        (socket) => socket.destroy(),
        () => false,
      )
    )
      return;
    await this.containers.remove(tunnelName(uuid), true);
    await rm(folder, { recursive: true, force: true });
    await mkdir(folder);
    await chmod(folder, 0o777);
    const id = await createHelper(this.engine, {
      name: tunnelName(uuid),
      ...ownScript('host/tunnel/agent.js'),
      writable: { '/tunnel': folder },
      beside: name,
    });
    await this.engine.json('POST', `/containers/${id}/start`);
    while (!existsSync(join(folder, 'socket'))) {
      if (!(await this.containers.inspect(id))?.Running)
        throw new Error(`the tunnel did not start: ${await this.engine.cli(['logs', id]).catch(String)}`);
      await sleep(START_CHECK_MS, undefined, { signal });
    }
  }
}

const bytesOf = (socket: Socket) => socket.bytesRead + socket.bytesWritten;

/** Connects through a file descriptor of the folder, since a socket's path may have only 107 bytes. */
async function dial(folder: string): Promise<Socket> {
  const handle = await open(folder);
  try {
    const socket = connect({ path: `/proc/self/fd/${handle.fd}/socket`, allowHalfOpen: true });
    await once(socket, 'connect');
    return socket;
  } finally {
    await handle.close();
  }
}
