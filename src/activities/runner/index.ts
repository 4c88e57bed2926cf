import { activityInfo } from '@temporalio/activity';
import type { SyncOptions } from '../../host/docker/images.js';
import type { Image } from '../../model/images/image.js';
import type { NetworkPlan } from '../../model/network/overlay.js';
import type { Exit, Lease } from '../../model/replay-contract.js';
import { outputActivities } from './capture.js';
import { checkpointActivities } from './checkpoints.js';
import { cleanUp } from './clean-up.js';
import { enforcementActivities } from './enforcement.js';
import { imageExporter } from './export.js';
import { collectRunnerGarbage, removeOrphans, sweepOrphans } from './garbage.js';
import { fetchLeased, type RunnerHost } from './host.js';
import { syncImageOf } from './inputs.js';
import { jobSteps } from './job-step.js';
import { sendHeartbeats } from './report.js';
import { runContainer, storesFiles } from './run.js';
import { signalActivities } from './signals.js';
import { stageMounts } from './stage.js';
import { ContainerMutex, orFail, step } from './step.js';
import { workspaceActivities } from './workspaces.js';

/** A registry that cannot be reached gets this many tries. */
const PULL_ATTEMPTS = 4;
const PROGRESS_MS = 500;

export function runnerActivities(host: RunnerHost) {
  const mutex = new ContainerMutex();
  const exportImage = imageExporter(host);

  const jobStep = jobSteps(host, mutex);
  const cleanUpAfter = ({ uuid }: Lease) => step((signal) => mutex.run(uuid, signal, () => cleanUp(host, uuid)));

  function syncOptions(image: string, signal: AbortSignal): SyncOptions {
    let pending: string | undefined;
    const send = () => {
      if (pending && !signal.aborted) host.api.showTransfer(image, pending, signal).catch(() => {});
      pending = undefined;
    };
    function onProgress(text: string): void {
      if (!pending) setTimeout(send, PROGRESS_MS).unref();
      pending = text;
    }
    return { signal, onProgress, lastTry: activityInfo().attempt >= PULL_ATTEMPTS };
  }

  return {
    ...enforcementActivities(host),
    ...signalActivities(host),
    ...checkpointActivities(host, jobStep),
    ...outputActivities(host, jobStep),
    ...workspaceActivities(host, exportImage),

    /** By name, to learn what a request's tag means; by lease, to get the image that a container needs. */
    syncImage: (wanted: { name: string } | { lease: Lease }): Promise<Image> =>
      step(async (signal) => {
        if ('name' in wanted) return host.images.sync(wanted.name, syncOptions(wanted.name, signal));
        const job = await fetchLeased(host, wanted.lease, signal);
        await syncImageOf(host, job, syncOptions(job.image.id, signal));
        return job.image;
      }),

    stageMounts: (lease: Lease): Promise<void> =>
      jobStep(lease, (job, signal) => orFail('stage the mounts', signal, () => stageMounts(host, job, signal))),

    setUpOverlay: (lease: Lease): Promise<void> =>
      jobStep(lease, ({ link }, signal) =>
        orFail('set up the overlay', signal, async () => {
          if (!link) throw new Error("the runner's link has gone down");
          await host.spoke.ensureOverlay(link);
        }),
      ),

    mendNetwork: (plan: NetworkPlan) => step(() => host.spoke.apply(plan)),

    /** Null if the container was held or stopped just before it would have started. */
    async runContainer(lease: Lease): Promise<Exit | 'no image' | null> {
      const { exit, mayCleanUp } = await jobStep(lease, async (job, signal) => {
        const exit = await runContainer(host, job, signal);
        if (!exit || exit === 'no image' || storesFiles(job)) return { exit, mayCleanUp: false as const };
        // Until the exit is on record the container has to stay, for a retry after this activity's result was lost.
        const isRecorded = await host.api.reportExit(lease, exit, signal);
        return { exit, mayCleanUp: isRecorded && !job.container.workspace_uuid };
      });
      if (!mayCleanUp) return exit;
      // The container has ended, so this saves its workflow a step. After a failure, the workflow takes that step.
      return cleanUpAfter(lease).then(
        () => ({ ...exit, cleanedUp: true }),
        () => exit,
      );
    },

    exportImage: (id: string) => step((signal) => exportImage(id, signal)),

    clearStrays: () => step((signal) => removeOrphans(host, mutex, false, signal)),

    attend: () =>
      step((outer) => {
        const ended = new AbortController();
        const signal = AbortSignal.any([outer, ended.signal]);
        return Promise.race([sendHeartbeats(host, signal), sweepOrphans(host, mutex, signal)]).finally(() =>
          ended.abort(),
        );
      }),

    collectRunnerGarbage: (dryRun: boolean) => step((signal) => collectRunnerGarbage(host, mutex, dryRun, signal)),

    cleanUp: cleanUpAfter,
  };
}

export type RunnerActivities = ReturnType<typeof runnerActivities>;
