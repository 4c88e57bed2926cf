import type { Lease } from '../../model/replay-contract.js';
import type { RunnerHost } from './host.js';
import { step } from './step.js';

export function signalActivities(host: RunnerHost) {
  function onceStarted({ uuid }: Lease, act: (name: string) => Promise<void>): Promise<void> {
    return step(async (signal) => act(await host.containers.nameOnceStarted(uuid, signal)));
  }

  return {
    pauseContainer: (lease: Lease) => onceStarted(lease, (name) => host.containers.pause(name)),

    resumeContainer: (lease: Lease) => onceStarted(lease, (name) => host.containers.resume(name)),

    killContainer: (lease: Lease, signal: 'SIGTERM' | 'SIGKILL') =>
      onceStarted(lease, (name) => host.containers.kill(name, signal)),

    signalContainer: (lease: Lease, { name: signal }: { id: string; name: string }) =>
      onceStarted(lease, async (name) => void (await host.engine.cli(['kill', '--signal', signal, name]))),
  };
}
