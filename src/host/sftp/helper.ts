import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { messageOf } from '../../model/refusal.js';
import { FRAME, frame, framesOf } from '../../streams/frames.js';
import { send } from '../../streams/pipes.js';
import { ACCOUNT_LABEL } from '../docker/config.js';
import { Containers } from '../docker/containers.js';
import type { DockerEngine } from '../docker/engine.js';
import { createHelper, ownScript } from '../docker/helper.js';
import type { SftpOrders } from './main.js';

const MAX_SESSIONS = 16;
const MIN_MEMORY = 2 ** 28;
/** To open the container's root, and then to become its user. The job lacks the first, so it cannot trace the helper. */
const TO_ENTER = ['SYS_PTRACE', 'SETUID', 'SETGID'];
/** Those of Docker's default capabilities that concern files. Only root keeps them. */
const OF_ROOT = ['CHOWN', 'DAC_OVERRIDE', 'FOWNER', 'FSETID'];

interface Inspected {
  Id: string;
  State: { Paused: boolean };
  Config: { User: string; Env: string[] | null; WorkingDir: string; Labels: Record<string, string> | null };
  HostConfig: { GroupAdd: string[] | null; UsernsMode: string; CgroupParent: string; Memory: number };
}

/** The number of open sessions, by container. */
const sessions = new Map<string, number>();

/** Like `prepareExec`, for a helper that serves a container's files as `asUser`, or else as the container's own user. */
export async function prepareSftp(
  engine: DockerEngine,
  name: string,
  asUser: string | undefined,
): Promise<(user: Socket) => Promise<void>> {
  const container = await engine.json<Inspected>('GET', `/containers/${name}/json`);
  if (container.State.Paused) throw new Error('it is paused; resume it first');

  return async (user) => {
    const others = sessions.get(name) ?? 0;
    sessions.set(name, others + 1);
    try {
      if (others >= MAX_SESSIONS) throw new Error(`it has ${MAX_SESSIONS} transfers open; wait for one to end`);
      const id = await createSftpHelper(engine, container, asUser);
      try {
        await attach(engine, id, user);
      } finally {
        await new Containers(engine).remove(id, true).catch(() => {});
      }
    } catch (error) {
      user.write(frame(FRAME.stderr, `${messageOf(error)}\n`));
      user.resume().end(frame(FRAME.exit, '1'));
    } finally {
      const left = (sessions.get(name) ?? 1) - 1;
      if (left > 0) sessions.set(name, left);
      else sessions.delete(name);
    }
  };
}

function createSftpHelper(engine: DockerEngine, { Id, Config, HostConfig }: Inspected, asUser: string | undefined) {
  const orders: SftpOrders = {
    user: asUser || Config.User,
    addedGroups: (HostConfig.GroupAdd ?? []).map(Number),
    home: Config.Env?.findLast((variable) => variable.startsWith('HOME='))?.slice('HOME='.length),
    workdir: Config.WorkingDir || '/',
  };
  return createHelper(engine, {
    name: `berth-sftp-${randomUUID()}`,
    ...ownScript('host/sftp/main.js', JSON.stringify(orders)),
    writable: {},
    processesOf: Id,
    capabilities: Config.Labels?.[ACCOUNT_LABEL] ? TO_ENTER : [...TO_ENTER, ...OF_ROOT],
    hostUsers: HostConfig.UsernsMode === 'host',
    // What it writes to a tmpfs counts as its own memory.
    session: { cgroupParent: HostConfig.CgroupParent, memory: Math.max(HostConfig.Memory, MIN_MEMORY) },
  });
}

async function attach(engine: DockerEngine, id: string, user: Socket): Promise<void> {
  const docker = await engine.hijack(`/containers/${id}/attach?stream=1&stdin=1&stdout=1&stderr=1`);
  async function passInput(): Promise<void> {
    for await (const { type, data } of framesOf(user)) {
      if (type === FRAME.stdin) await send(docker, data);
      else if (type === FRAME.endOfInput) docker.end();
    }
  }
  try {
    // Asked for before the start, since Docker removes the helper when it exits.
    const exit = await engine.open('POST', `/containers/${id}/wait`, { query: { condition: 'next-exit' } });
    exit.on('error', () => {});
    await engine.json('POST', `/containers/${id}/start`);
    // The end of its input lets the helper remove its hidden files, also when the user has gone.
    const leave = () => void docker.end();
    passInput().then(leave, leave);
    for await (const { type, data } of framesOf(docker)) await send(user, frame(type, data));
    const { StatusCode } = JSON.parse(Buffer.concat(await exit.toArray()).toString()) as { StatusCode: number };
    user.end(frame(FRAME.exit, String(StatusCode)));
  } finally {
    docker.destroy();
  }
}
