import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { z } from 'zod';
import { messageOf } from '../../model/refusal.js';
import { ATTACH_COMMAND } from '../../model/runners/attach-command.js';
import { type execSchema, terminalSize } from '../../model/runners/sessions.js';
import { SFTP_COMMAND } from '../../model/runners/sftp-command.js';
import { FRAME, frame, framesOf } from '../../streams/frames.js';
import { send } from '../../streams/pipes.js';
import { prepareSftp } from '../sftp/helper.js';
import { ACCOUNT_LABEL } from './config.js';
import { Containers } from './containers.js';
import type { DockerEngine } from './engine.js';
import { inspectWhole } from './inventory.js';
import { claimTerminal, hangUp } from './terminal.js';

const EXIT_CHECK_MS = 20;
const THAW_CHECK_MS = 100;
const THAW_CHECKS = 30;
const CANNOT_RUN = 126;
const MAX_UNREAD_INPUT = 2 ** 24;
/** Docker cannot kill an exec, so a terminal whose user has disconnected is sent Ctrl-C and Ctrl-D. */
const HANG_UP = '\x03\x04';

/** Creates an exec in a container. Returns a function that runs the command, attached to the user's stream. */
export async function prepareExec(
  engine: DockerEngine,
  name: string,
  exec: z.output<typeof execSchema>,
  signal: AbortSignal,
): Promise<(user: Socket) => Promise<void>> {
  if (exec.command[0] === ATTACH_COMMAND) return (user) => joinTerminal(engine, name, exec, user);
  const Tty = exec.terminal !== undefined;
  const account = exec.user && (await inspectWhole(engine, name))?.Config.Labels?.[ACCOUNT_LABEL];
  if (account && account !== exec.user)
    throw new Error(`it mounts host folders, so all of it runs as ${account}; leave out -u`);
  // The image could give the account's name to another uid.
  const User = account ? undefined : exec.user;
  await untilThawed(engine, name, signal);
  if (exec.command[0] === SFTP_COMMAND) return prepareSftp(engine, name, User);
  const { Id } = await engine.json<{ Id: string }>('POST', `/containers/${name}/exec`, {
    json: {
      Cmd: exec.command,
      Env: exec.env,
      WorkingDir: exec.cwd,
      User,
      Tty,
      AttachStdin: exec.interactive && !exec.detach,
      AttachStdout: !exec.detach,
      AttachStderr: !exec.detach,
    },
  });
  if (exec.detach) return (user) => startDetached(engine, Id, Tty, user);
  const resize = ({ columns, rows }: z.output<typeof terminalSize>) =>
    engine.json('POST', `/exec/${Id}/resize`, { query: { w: String(columns), h: String(rows) } }).catch(() => {});

  async function passInput(user: Socket, docker: Socket): Promise<void> {
    for await (const { type, data } of framesOf(user)) {
      if (type === FRAME.stdin) await send(docker, data);
      else if (type === FRAME.resize) await resize(terminalSize.parse(JSON.parse(String(data))));
      else if (type === FRAME.endOfInput && !Tty) docker.end();
    }
  }

  return async (user) => {
    const docker = await engine.hijack(`/exec/${Id}/start`, {
      Tty,
      ConsoleSize: exec.terminal && [exec.terminal.rows, exec.terminal.columns],
    });
    // Daemons before 23 know nothing of ConsoleSize.
    if (exec.terminal) await resize(exec.terminal);
    const leave = () => docker.end(Tty ? HANG_UP : '', () => docker.destroy());
    passInput(user, docker).then(leave, leave);
    if (Tty) for await (const data of docker) await send(user, frame(FRAME.stdout, data));
    else for await (const { type, data } of framesOf(docker)) await send(user, frame(type, data));
    while (!user.destroyed) {
      const { Running, ExitCode } = await engine.json<{ Running: boolean; ExitCode: number | null }>(
        'GET',
        `/exec/${Id}/json`,
      );
      if (!Running && ExitCode !== null) return void user.end(frame(FRAME.exit, String(ExitCode)));
      await sleep(EXIT_CHECK_MS);
    }
  };
}

async function startDetached(engine: DockerEngine, id: string, Tty: boolean, user: Socket): Promise<void> {
  user.resume();
  try {
    await engine.json('POST', `/exec/${id}/start`, { json: { Detach: true, Tty } });
    user.end(frame(FRAME.exit, '0'));
  } catch (error) {
    user.write(frame(FRAME.stderr, `${messageOf(error)}\n`));
    user.end(frame(FRAME.exit, String(CANNOT_RUN)));
  }
}

/** Joins the user's stream to the container's own terminal. The container ends when the user leaves. */
async function joinTerminal(engine: DockerEngine, name: string, exec: z.output<typeof execSchema>, user: Socket) {
  const docker = claimTerminal(name);
  if (!docker) throw new Error('the container has no terminal that waits for a client');
  const resize = ({ columns, rows }: z.output<typeof terminalSize>) =>
    engine
      .json('POST', `/containers/${name}/resize`, { query: { w: String(columns), h: String(rows) } })
      .catch(() => {});

  async function passInput(terminal: Socket): Promise<void> {
    if (exec.terminal) await resize(exec.terminal);
    for await (const { type, data } of framesOf(user)) {
      // Input is not awaited: a command that reads none must not hide that the user has left.
      if (type === FRAME.stdin && terminal.writableLength < MAX_UNREAD_INPUT) terminal.write(data);
      else if (type === FRAME.resize) await resize(terminalSize.parse(JSON.parse(String(data))));
    }
  }

  const leave = () => void docker.destroy();
  passInput(docker).then(leave, leave);
  try {
    for await (const data of docker) await send(user, frame(FRAME.stdout, data));
    // The exit code is the job's, and the client reads it from the request.
    user.end(frame(FRAME.exit, '0'));
  } finally {
    await hangUp(engine, name);
  }
}

/** A job is frozen for a moment while its checkpoint is taken. One that its user has paused gets Docker's refusal. */
async function untilThawed(engine: DockerEngine, name: string, signal: AbortSignal): Promise<void> {
  const containers = new Containers(engine);
  for (let checks = 0; checks < THAW_CHECKS && (await containers.inspect(name))?.Paused; checks += 1)
    await sleep(THAW_CHECK_MS, undefined, { signal });
}
