import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareExec } from '../../host/docker/exec.js';
import { Scratch } from '../../host/files/scratch.js';
import { messageOf } from '../../model/refusal.js';
import type { DialBack } from '../../model/runners/sessions.js';
import { splice } from '../../streams/pipes.js';
import type { RunnerHost } from './host.js';

const OPENING_MS = 25_000;
const AFTER_A_FAULT_MS = 1000;

/** Opens `exec` and `forward` entries until the signal aborts. A stream is not durable, so Temporal has no part in it. */
export async function answerDialBacks(host: RunnerHost, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const summonses = await host.api.summonses(signal).catch(() => sleep(AFTER_A_FAULT_MS, []));
    for (const summons of summonses)
      answer(host, summons)
        .catch((error) => host.api.decline(summons, messageOf(error)))
        .catch(() => {});
  }
}

async function answer(host: RunnerHost, summons: DialBack): Promise<void> {
  const {
    entry,
    lease: { uuid },
  } = summons;
  const signal = AbortSignal.timeout(OPENING_MS);
  const name = await host.containers.nameOnceStarted(uuid, signal);
  if ('exec' in entry) {
    const run = await prepareExec(host.engine, name, entry.exec);
    const user = await host.api.callBack(summons);
    await run(user).catch(() => user.destroy());
    return;
  }
  const { protocol, port } = entry.forward;
  const target: Socket = await host.tunnels.connect(
    { uuid, name, folder: new Scratch(host.jobsFolder, uuid).tunnel },
    protocol,
    port,
    signal,
  );
  try {
    splice(await host.api.callBack(summons), target);
  } catch (error) {
    target.destroy();
    throw error;
  }
}
