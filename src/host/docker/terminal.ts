import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Containers } from './containers.js';
import type { DockerEngine } from './engine.js';

/** A client that has not connected by then has gone, as when it was killed while its job was queued. */
const CLAIM_MS = 30_000;
const HANG_UP_GRACE_MS = 2000;
/** Docker's detach keys cannot be turned off, and the default would hold back a shell's Ctrl-P. */
const DETACH_KEYS = 'ctrl-^,ctrl-^,ctrl-@,ctrl-_';

/** The terminals that wait for their clients, by container name. */
const unclaimed = new Map<string, { socket: Socket; timer: NodeJS.Timeout }>();

/** Attaches to a container before it starts, so that the client misses none of the output. */
export async function holdTerminal(engine: DockerEngine, name: string, id: string): Promise<void> {
  claimTerminal(name)?.destroy();
  const query = new URLSearchParams({ stream: '1', stdin: '1', stdout: '1', stderr: '1', detachKeys: DETACH_KEYS });
  const socket = await engine.hijack(`/containers/${id}/attach?${query}`);
  const timer = setTimeout(() => {
    claimTerminal(name)?.destroy();
    void hangUp(engine, id);
  }, CLAIM_MS).unref();
  unclaimed.set(name, { socket, timer });
}

/** A terminal can be claimed only once. */
export function claimTerminal(name: string): Socket | undefined {
  const held = unclaimed.get(name);
  unclaimed.delete(name);
  clearTimeout(held?.timer);
  return held?.socket;
}

/** Ends a container whose client has gone. Errors are ignored: the container has exited, or Docker is down. */
export async function hangUp(engine: DockerEngine, container: string): Promise<void> {
  await engine.json('POST', `/containers/${container}/kill`, { query: { signal: 'SIGHUP' } }).catch(() => {});
  await sleep(HANG_UP_GRACE_MS);
  await new Containers(engine).kill(container, 'SIGKILL').catch(() => {});
}
