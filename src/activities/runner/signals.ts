import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '@temporalio/activity';
import type { DockerState } from '../../host/docker/containers.js';
import { ignoreUnwritable, OrderlyStop } from '../../host/docker/orderly-stop.js';
import { processTree } from '../../host/docker/processes.js';
import { sendSignals, signalFirstProcess } from '../../host/docker/send-signal.js';
import { targetsOf } from '../../host/docker/signal-targets.js';
import { Scratch } from '../../host/files/scratch.js';
import { ignoreMissing } from '../../model/refusal.js';
import type { Lease } from '../../model/replay-contract.js';
import { signalNumber } from '../../model/requests/signals.js';
import { writeAtomically } from '../../streams/atomic-write.js';
import { noteOpenFiles } from './checkpoints.js';
import { fetchLeased, type RunnerHost } from './host.js';
import { noteOwnSignal } from './interruption.js';
import { ContainerMutex, step } from './step.js';

/** The longest that a signal waits for the list of the job's open files. */
const NOTE_TIMEOUT_MS = 5000;
const PAUSE_CHECK_MS = 1000;

/** The file with the number of the stop signal, if KILL stood in for it on a process 1 that had no handler. */
const ENDED_BY = 'ended-by-signal';
const BY_SIGNAL = 128;

/** A job's exit code, which is that of its stop signal if KILL only stood in for that. */
export async function exitCodeOf({ ExitCode, OOMKilled }: DockerState, scratch: Scratch): Promise<number> {
  if (ExitCode !== BY_SIGNAL + constants.signals.SIGKILL || OOMKilled) return ExitCode;
  const signal = await readFile(join(scratch.folder, ENDED_BY), 'utf8').catch(ignoreMissing);
  return signal ? BY_SIGNAL + Number(signal) : ExitCode;
}

export function signalActivities(host: RunnerHost) {
  const [stopping, signalling] = [new ContainerMutex(), new ContainerMutex()];
  const scratchOf = ({ uuid }: Lease) => new Scratch(host.jobsFolder, uuid);
  const fileOf = (lease: Lease, name: string) => join(scratchOf(lease).folder, name);

  function onceStarted({ uuid }: Lease, act: (name: string, abort: AbortSignal) => Promise<void>): Promise<void> {
    return step(async (abort) => act(await host.containers.nameOnceStarted(uuid, abort), abort));
  }

  /** Never fails, since the signal that follows has to be sent even if the control process cannot be reached. */
  async function noteWriters(lease: Lease, signal?: number): Promise<void> {
    const timeout = AbortSignal.timeout(NOTE_TIMEOUT_MS);
    // Without a note the last checkpoint is not trusted, so the note must not depend on the control process.
    const noting = Promise.resolve(host.running.get(lease.uuid) ?? fetchLeased(host, lease, timeout))
      .then((job) => noteOpenFiles(host, job, signal))
      .catch((error) => log.warn("The job's open files cannot be listed", { error }));
    await Promise.race([noting, once(timeout, 'abort')]);
  }

  async function kill(lease: Lease, name: string): Promise<void> {
    await noteWriters(lease);
    await noteOwnSignal(scratchOf(lease), 'any');
    await host.containers.kill(name, 'SIGKILL');
  }

  async function stop(lease: Lease, name: string, abort: AbortSignal): Promise<void> {
    await noteWriters(lease);
    // A frozen process cannot act on a signal.
    await host.containers.resume(name);
    const container = await host.containers.inspect(name);
    if (!container?.Running) return;
    await noteOwnSignal(scratchOf(lease), 'any');
    const { id, stopSignal } = container;
    const signal = signalNumber(stopSignal);
    if (signal === signalNumber('KILL')) return kill(lease, name);
    const first = await processTree(id);
    // An image may name a real-time signal, which is for its own process 1.
    if (!first || !signal) return signalFirstProcess(host.engine, id, stopSignal);
    const orderly = new OrderlyStop(host.engine, id, signal, fileOf(lease, 'stop.json'), abort);
    if (!(await orderly.run(first, () => noteWriters(lease)))) return;
    await writeAtomically(fileOf(lease, ENDED_BY), String(signal)).catch(ignoreUnwritable);
    await host.containers.kill(name, 'SIGKILL');
  }

  async function send(lease: Lease, name: string, spelled: string, abort: AbortSignal): Promise<void> {
    const signal = signalNumber(spelled);
    if (signal === signalNumber('KILL')) return kill(lease, name);
    if (signal) await noteWriters(lease, signal);
    const container = await host.containers.inspect(name);
    if (!container?.Running) return;
    const first = await processTree(container.id);
    if (first && signal) return sendSignals(host.engine, container.id, targetsOf(first, signal), [signal], abort);
    // Only Docker can reach the job's processes, and it would thaw a paused job.
    while ((await host.containers.inspect(name))?.Paused) await sleep(PAUSE_CHECK_MS, undefined, { signal: abort });
    await noteOwnSignal(scratchOf(lease), signal ?? 'any');
    await signalFirstProcess(host.engine, container.id, spelled);
  }

  return {
    pauseContainer: (lease: Lease) => onceStarted(lease, (name) => host.containers.pause(name)),

    resumeContainer: (lease: Lease) => onceStarted(lease, (name) => host.containers.resume(name)),

    /** `SIGTERM` stands for the job's own stop signal. That activity may last until the job's programs have ended. */
    killContainer: (lease: Lease, signal: 'SIGTERM' | 'SIGKILL') =>
      onceStarted(lease, (name, outer) =>
        signal === 'SIGKILL' ? kill(lease, name) : stopping.run(lease.uuid, outer, (abort) => stop(lease, name, abort)),
      ),

    signalContainer: (lease: Lease, signal: { id: string; name: string }) =>
      onceStarted(lease, (name, outer) =>
        signalling.run(lease.uuid, outer, async (abort) => {
          const sentMark = fileOf(lease, `signal-${signal.id}`);
          if (existsSync(sentMark)) return;
          await send(lease, name, signal.name, abort);
          await writeFile(sentMark, '').catch(ignoreUnwritable);
        }),
      ),
  };
}
