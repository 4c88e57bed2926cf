import { setTimeout as sleep } from 'node:timers/promises';
import { DockerDownError } from '../../host/docker/engine.js';
import { NETWORK } from '../../host/docker/network.js';
import { probeStart } from '../../host/docker/start-probe.js';
import { messageOf } from '../../model/refusal.js';
import { hasNetwork } from '../../model/requests/constraints.js';
import { JobFailure } from '../../model/requests/failure.js';
import type { LeasedContainer, RunnerHost } from './host.js';

const SECOND_PROBE_MS = 1000;
/** The runtime opens these inside the container before it runs the command. */
const DEVICES = ['/dev', '/dev/null', '/dev/ptmx', '/dev/pts', '/dev/console'];

/**
 * Decides whose fault a failed start is. Docker's message cannot tell, since a user can bring about almost any. So the
 * machine is blamed, with the kind `set_aside`, only if it twice fails a probe of Berth's own.
 */
export async function blame(
  host: RunnerHost,
  job: LeasedContainer,
  failure: JobFailure,
  signal: AbortSignal,
): Promise<JobFailure> {
  try {
    await probe(host, job, signal).catch(async () => {
      await sleep(SECOND_PROBE_MS, undefined, { signal });
      await probe(host, job, signal);
    });
  } catch (error) {
    signal.throwIfAborted();
    // The runner's reports cover a daemon that is down, for just as long as it is.
    if (error instanceof DockerDownError) return new JobFailure('docker', error.message);
    return new JobFailure('set_aside', `it cannot start a test container: ${messageOf(error)}`);
  }
  const hidden = failure.kind === 'start' && job.layout.binds.find(({ target }) => DEVICES.includes(target));
  if (hidden)
    return new JobFailure('mount', `cannot mount ${hidden.target}: a container needs its own there; use another path`);
  return new JobFailure(failure.kind, `${failure.message} (the runner does start other containers)`);
}

/** The probe has what the machine would have given the job, and nothing that the job's owner wrote. */
async function probe(host: RunnerHost, job: LeasedContainer, signal: AbortSignal): Promise<void> {
  const { runtime_constraints, ip_address, gpu_uuids } = job.container;
  const isOnBridge = hasNetwork(runtime_constraints) && !ip_address;
  if (isOnBridge) await host.networks.ensure(signal);
  const gpus = host.gpus.devices.filter(({ uuid }) => gpu_uuids.includes(uuid));
  await probeStart(host.engine, {
    scratch: host.jobsFolder,
    network: isOnBridge ? NETWORK : undefined,
    devices: (await host.deviceAccess.forJob(job, gpus)).config,
  });
}
