import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '@temporalio/activity';
import type { DockerState } from '../../host/docker/containers.js';
import { DockerDownError } from '../../host/docker/engine.js';
import { hadOomKill } from '../../host/docker/job-cgroups.js';
import { Attachment } from '../../host/docker/log-shim.js';
import { hangUp } from '../../host/docker/terminal.js';
import { LogTail } from '../../host/files/log-tail.js';
import { spaceIn } from '../../host/machine.js';
import { isShuttingDown } from '../../host/shutdown.js';
import { dockerName } from '../../model/ids.js';
import type { Exit } from '../../model/replay-contract.js';
import { JobFailure } from '../../model/requests/failure.js';
import { LOG_STREAMS, SHIPPED_STREAMS } from '../../model/runners/assignment.js';
import { normalTimestamp } from '../../model/time.js';
import { openApiAccess } from './api-access.js';
import { checkCapacity, watchCapacity } from './capacity.js';
import { watchForFilling } from './filling.js';
import type { LeasedContainer, RunnerHost } from './host.js';
import { interruptionOf, noteLogGap } from './interruption.js';
import { followMetricsFile } from './metrics-file.js';
import { takeReadings } from './readings.js';
import { exitCodeOf } from './signals.js';
import { startContainer, startFailure, streamFiles } from './start.js';
import { orFail } from './step.js';

const REATTACH_PAUSE_MS = 1000;

/**
 * Starts the container, or adopts the one that an earlier attempt started, and waits for its exit. An abort never stops
 * the container: it only means that another attempt of this activity takes over.
 */
export async function runContainer(
  host: RunnerHost,
  job: LeasedContainer,
  signal: AbortSignal,
): Promise<Exit | 'no image' | null> {
  signal.throwIfAborted();
  host.running.set(job.lease.uuid, job);
  signal.addEventListener('abort', () => host.running.delete(job.lease.uuid));
  let attachment = Attachment.recall(job.scratch);
  if (await hasNotStarted(host, job, attachment, signal)) {
    const started = await orFail('start the container', signal, () => startContainer(host, job, signal));
    if (!(started instanceof Attachment)) return started ?? null;
    attachment = started;
    watchForFilling(host, job, false);
  } else {
    watchForFilling(host, job, true);
    // A terminal's connection does not outlast its activity, so nobody could type to this container any more.
    if (job.container.runtime_constraints.terminal) await hangUp(host.engine, dockerName(job.container));
    await openApiAccess(host, job, signal).catch((error) =>
      log.warn('The job cannot reach the API any more', { error }),
    );
  }
  // The watch ends with this activity. Its errors are ignored, since capacity is checked again after the exit.
  watchCapacity(host, job, signal).catch(() => {});

  let hasStopped = false;
  takeReadings(host, job, () => hasStopped, signal).catch(() => {});

  const { metrics_path } = job.container;
  const copyLastMetrics = metrics_path ? followMetricsFile(host, job, metrics_path, signal) : undefined;
  const tails = (metrics_path ? SHIPPED_STREAMS : LOG_STREAMS).map((stream) => {
    const send = (offset: number, bytes: Uint8Array, last: boolean) =>
      host.api.appendLog(job.lease, { stream, offset, bytes, last }, signal);
    return new LogTail(job.scratch.log(stream), job.log_limit, send, signal);
  });
  const { state, interruption } = await untilStopped(host, job, attachment, signal);
  hasStopped = true;
  host.diskWatch.unwatch(job.container.uuid);
  await copyLastMetrics?.();
  const [isMachineStopping, cuts] = await Promise.all([
    isShuttingDown(),
    Promise.all(tails.map((tail) => tail.finish())),
  ]);

  if (attachment?.predatesBoot) throw new JobFailure('runner', 'its machine restarted while it ran');
  if (isMachineStopping) throw new JobFailure('runner', 'its machine shut down while it ran');
  if (existsSync(job.scratch.dockerLostMark)) throw new JobFailure('docker', 'Docker went down while it ran');
  if (state?.Status === 'created')
    throw startFailure(state.Error || (await readFile(streamFiles(job).stderr, 'utf8')).trim());
  if (interruption) throw interruption;
  if (state?.Status !== 'exited') throw new JobFailure('docker', 'something other than Berth removed it from Docker');
  await checkCapacity(host, job, signal);
  const outOfMemory = state.OOMKilled || hadOomKill(job.scratch);
  return {
    code: await exitCodeOf({ ...state, OOMKilled: outOfMemory }, job.scratch),
    outOfMemory,
    finishedAt: normalTimestamp(state.FinishedAt),
    logCut: cuts.includes(true),
  };
}

/** Such a job has steps to come after its exit, and ends only with the last of them. */
export const storesFiles = ({ container }: LeasedContainer) =>
  Boolean(container.output_path || container.checkpoint_path);

/**
 * Whether the container has yet to start. A container that was created but never started is removed, so that the
 * caller always creates one anew.
 */
async function hasNotStarted(
  host: RunnerHost,
  job: LeasedContainer,
  attachment: Attachment | undefined,
  signal: AbortSignal,
): Promise<boolean> {
  if (attachment) return false;
  const name = dockerName(job.container);
  if (job.container.state === 'Locked') {
    // The log folder is created before the container, so without that folder there is no container to look for.
    if (existsSync(job.scratch.logs))
      await orFail('start the container', signal, () => host.containers.remove(name, false));
    return true;
  }
  // The runner died between marking the container Running and recording a log shim. If the container has started after
  // all, Docker refuses the removal.
  if ((await host.containers.inspect(name))?.Status !== 'created') return false;
  await host.containers.remove(name, false);
  return true;
}

async function untilStopped(
  host: RunnerHost,
  job: LeasedContainer,
  first: Attachment | undefined,
  signal: AbortSignal,
) {
  const { scratch } = job;
  for (let attachment = first; ; ) {
    await attachment?.ended(signal);
    const state = await inspectOrMark(host, job);
    // A log shim that cannot write gives the container up. Otherwise the job would seem to succeed, with part of its log
    // missing.
    const isLogLost = attachment?.couldNotWrite || (state && (await spaceIn(host.jobsFolder)).free === 0);
    if (isLogLost || state?.ExitCode) await host.diskWatch.settle(job.container.uuid);
    if (isLogLost) {
      await host.containers.kill(dockerName(job.container), 'SIGKILL');
      throw new JobFailure('runner', 'its log could not be written, as when the scratch disk is full');
    }
    const interruption = state && (await interruptionOf(host, job, state));
    if (interruption) await host.containers.kill(dockerName(job.container), 'SIGKILL');
    if (interruption || !state?.Running) return { state, interruption };

    // The container still runs: only the log shim has died, or Docker has restarted with live restore.
    await rm(scratch.dockerLostMark, { force: true });
    if (attachment !== first || state.Paused) await sleep(REATTACH_PAUSE_MS, undefined, { signal });
    // Docker refuses to attach to a paused container.
    if (state.Paused) continue;
    if (attachment) await noteLogGap(scratch);
    attachment = await host.logShim.attach(state.id, streamFiles(job), scratch);
  }
}

/**
 * Inspects the container, and records a Docker outage. A daemon that goes down stops its containers, so the exit code
 * found afterwards is not the job's own.
 */
async function inspectOrMark(
  host: RunnerHost,
  job: LeasedContainer,
): Promise<(DockerState & { id: string }) | undefined> {
  try {
    return await host.containers.inspect(dockerName(job.container));
  } catch (error) {
    if (error instanceof DockerDownError) await writeFile(job.scratch.dockerLostMark, '');
    throw error;
  }
}
