import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareExec } from '../../host/docker/exec.js';
import { Scratch } from '../../host/files/scratch.js';
import { messageOf } from '../../model/refusal.js';
import type { DialBack } from '../../model/runners/sessions.js';
import { SFTP_COMMAND } from '../../model/runners/sftp-command.js';
import { splice } from '../../streams/pipes.js';
import type { RunnerHost } from './host.js';
import { sendLiveFiles } from './live-files.js';

const OPENING_MS = 25_000;
const AFTER_A_FAULT_MS = 1000;

/** Opens `exec`, `forward` and `files` sessions until the signal aborts. A stream is not durable, so Temporal is not used. */
export async function answerDialBacks(host: RunnerHost, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const dialBacks = await host.api.pollDialBacks(signal).catch(() => sleep(AFTER_A_FAULT_MS, []));
    for (const dialBack of dialBacks)
      answer(host, dialBack)
        .catch((error) => host.api.decline(dialBack, messageOf(error)))
        .catch(() => {});
  }
}

async function answer(host: RunnerHost, dialBack: DialBack): Promise<void> {
  const {
    entry: session,
    lease: { uuid },
  } = dialBack;
  // The control process takes a declined `files` session to mean that the runner is too old to know of them.
  if ('files' in session) return sendLiveFiles(host, dialBack, session.files).catch(() => {});
  const signal = AbortSignal.timeout(OPENING_MS);
  const name = await host.containers.nameOnceStarted(uuid, signal);
  if ('exec' in session) {
    const run = await prepareExec(host.engine, name, session.exec, signal);
    const user = await host.api.callBack(dialBack);
    // Docker knows nothing of a transfer, so idle detection has to be told.
    if (session.exec.command[0] === SFTP_COMMAND) host.tunnels.count(name, user);
    await run(user).catch(() => user.destroy());
    return;
  }
  const { protocol, port } = session.forward;
  const target: Socket = await host.tunnels.connect(
    { uuid, name, folder: new Scratch(host.jobsFolder, uuid).tunnel },
    protocol,
    port,
    signal,
  );
  try {
    splice(await host.api.callBack(dialBack), target);
  } catch (error) {
    target.destroy();
    throw error;
  }
}
