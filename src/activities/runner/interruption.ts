import { existsSync } from 'node:fs';
import { appendFile, writeFile } from 'node:fs/promises';
import { constants } from 'node:os';
import type { DockerState } from '../../host/docker/containers.js';
import {
  type DockerEvent,
  hasEvent,
  recordedEvents,
  rememberedEvents,
  signalsIn,
  wasRestarted,
} from '../../host/docker/exit-events.js';
import { ignoreUnwritable } from '../../host/docker/orderly-stop.js';
import type { Scratch } from '../../host/files/scratch.js';
import { JobFailure } from '../../model/requests/failure.js';
import { LOG_STREAMS } from '../../model/runners/assignment.js';
import type { LeasedContainer, RunnerHost } from './host.js';

// An exit that Docker, the system or someone at the machine caused is never the job's own, whatever its code.

const { SIGCONT, SIGSTOP, SIGWINCH } = constants.signals;
/** No job ends early for one of these. */
const HARMLESS_SIGNALS = [SIGCONT, SIGSTOP, SIGWINCH];

/** Call this before Berth has Docker send a signal, since Docker's events do not say who asked for one. */
export function noteOwnSignal(scratch: Scratch, signal: number | 'any'): Promise<void> {
  return writeFile(scratch.ownSignalMark(signal), '').catch(ignoreUnwritable);
}

export function noteLogGap(scratch: Scratch): Promise<void> {
  return appendFile(scratch.log('stderr'), '\n[berth: the log was interrupted here, and may miss a part]\n');
}

/** Why the container's result cannot be trusted, if so. Call this when its log shim has ended. */
export async function interruptionOf(
  host: RunnerHost,
  job: LeasedContainer,
  state: DockerState & { id: string },
): Promise<JobFailure | undefined> {
  const { container, scratch } = job;
  // Such a container is never reused, and running it again would not bring its user's session back.
  if (container.workspace_uuid || container.runtime_constraints.terminal) return undefined;
  const recorded = await recordedEvents(scratch.eventsRecord);
  if (!recorded || state.Status === 'created') return undefined;
  if (hasEvent(recorded, 'copied')) return interferenceIn(recorded, state, scratch);

  const remembered = await rememberedEvents(host.engine, state.id);
  const interference = interferenceIn([...recorded, ...remembered], state, scratch);
  if (interference) return interference;
  // Docker drops its oldest events first, so if it still has the start, it has all that followed.
  if (!state.Running && !hasEvent(recorded, 'die') && !hasEvent(remembered, 'start'))
    return new JobFailure('docker', 'Docker restarted, or Berth was not watching, when it ended: it may be unfinished');
  if (job.layout.stdin || LOG_STREAMS.some((stream) => container.mounts[stream]?.kind === 'file'))
    return new JobFailure('docker', 'the copying of its stdin, or of its output to a file, was interrupted');
  if (!state.Running) await noteLogGap(scratch);
  return undefined;
}

function interferenceIn(events: DockerEvent[], state: DockerState, scratch: Scratch): JobFailure | undefined {
  if (wasRestarted(events, state.StartedAt))
    return new JobFailure('docker', 'something other than Berth restarted it in Docker');
  if (hasEvent(events, 'scope-stopped'))
    return new JobFailure('runner', 'systemd stopped it: the machine went down, or someone stopped its scope or slice');
  const isOwn = (signal: number | 'any') => existsSync(scratch.ownSignalMark(signal));
  const signal = signalsIn(events).find((one) => !HARMLESS_SIGNALS.includes(one) && !isOwn(one) && !isOwn('any'));
  if (signal === undefined) return undefined;
  return new JobFailure(
    'docker',
    `Docker sent it signal ${signal}: the daemon went down, or someone stopped it by hand`,
  );
}
