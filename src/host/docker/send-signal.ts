import { randomUUID } from 'node:crypto';
import { constants } from 'node:os';
import { hasCode } from '../../model/refusal.js';
import { type DockerEngine, DockerError, ignoreNotFound } from './engine.js';
import { createHelper } from './helper.js';
import type { ContainerProcess } from './processes.js';

const { SIGKILL, SIGSTOP } = constants.signals;

/**
 * Sends signals, in order, to processes of a container. A frozen process gets them when it is thawed. `docker kill`
 * would not do: it reaches only process 1, and thaws a paused container.
 */
export async function sendSignals(
  engine: DockerEngine,
  containerId: string,
  processes: readonly ContainerProcess[],
  signals: readonly number[],
  abort: AbortSignal,
): Promise<void> {
  const denied = processes.filter(({ pid }) => !sendDirectly(pid, signals)).map(({ innerPid }) => innerPid);
  const commands: string[] = [];
  try {
    for (const signal of signals) {
      // The kernel drops these two if they come to process 1 from inside its own namespace.
      const needsDocker = denied.includes(1) && (signal === SIGSTOP || signal === SIGKILL);
      if (needsDocker) await signalFirstProcess(engine, containerId, String(signal));
      const pids = denied.filter((pid) => !(needsDocker && pid === 1));
      if (pids.length > 0) commands.push(`kill -${signal} ${pids.join(' ')}`);
    }
    if (commands.length > 0) await runBeside(engine, containerId, commands, abort);
  } catch (error) {
    if (!(error instanceof DockerError) || (await isRunning(engine, containerId))) throw error;
  }
}

/** Docker's own way, which takes any spelling of a signal. Does nothing if the container has ended. */
export async function signalFirstProcess(engine: DockerEngine, containerId: string, signal: string): Promise<void> {
  try {
    await engine.json('POST', `/containers/${containerId}/kill`, { query: { signal } });
  } catch (error) {
    if (!(error instanceof DockerError) || (await isRunning(engine, containerId))) throw error;
  }
}

/** False if the process is another user's, and the runner is not root. */
function sendDirectly(pid: number, signals: readonly number[]): boolean {
  try {
    for (const signal of signals) process.kill(pid, signal);
  } catch (error) {
    if (hasCode(error, 'EPERM')) return false;
    if (!hasCode(error, 'ESRCH')) throw error;
  }
  return true;
}

async function runBeside(engine: DockerEngine, containerId: string, commands: string[], signal: AbortSignal) {
  const id = await createHelper(engine, {
    name: `berth-signal-${randomUUID()}`,
    // A process may have ended since it was listed, which is no failure.
    command: ['sh', '-c', [...commands, 'true'].join('; ')],
    writable: {},
    processesOf: containerId,
  });
  try {
    await engine.json('POST', `/containers/${id}/start`);
    await engine.json('POST', `/containers/${id}/wait`, { signal }).catch(ignoreNotFound);
  } catch (error) {
    // Docker removes a helper by itself only once it has run. The first error is the one to report.
    await engine.json('DELETE', `/containers/${id}`, { query: { force: 'true' } }).catch(() => {});
    throw error;
  }
}

async function isRunning(engine: DockerEngine, containerId: string): Promise<boolean> {
  const found = await engine
    .json<{ State: { Running: boolean } }>('GET', `/containers/${containerId}/json`)
    .catch(ignoreNotFound);
  return found?.State.Running ?? false;
}
