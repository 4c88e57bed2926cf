import { CancellationScope, continueAsNew, setHandler, workflowInfo } from '@temporalio/workflow';
import type { ContainerProgress, ContainerStatus, SteeringNews } from '../model/replay-contract.js';
import { hasEnded, isOnRunner } from '../model/requests/states.js';
import { Background } from './background.js';
import { containerStatusQuery } from './definitions.js';
import { display } from './display.js';
import { Inbox } from './inbox.js';
import { keepsFiles, runJob } from './job.js';
import { control, onRunner } from './proxies.js';
import { Steering } from './steering.js';

const IF_REACHABLE = { scheduleToStartTimeout: '30s' } as const;

/** The life of one container: wait in the queue, run on the runner that the scheduler picks, record how it ended. */
export async function containerWorkflow({ uuid }: { uuid: string }): Promise<ContainerStatus> {
  let cancelled = false;
  const inbox = new Inbox(() => {
    cancelled = true;
    inbox.changed = true;
  });
  let latest: ContainerProgress | undefined;
  setHandler(containerStatusQuery, () => latest?.status ?? null);

  function publish(progress: ContainerProgress): ContainerProgress {
    latest = progress;
    const { owner, state, runner, paused } = progress.status;
    display(
      { owner, state, status: paused ? 'paused' : state.toLowerCase(), runner, container: uuid },
      progress.status,
    );
    return progress;
  }

  async function reconcile(summary: string, news: SteeringNews = {}): Promise<ContainerProgress> {
    // Continuing as new is safe mid-job: the next run's activities adopt the existing Docker container.
    if (workflowInfo().continueAsNewSuggested && !cancelled) await continueAsNew<typeof containerWorkflow>({ uuid });
    inbox.changed = false;
    return publish(await control(summary).reviewContainer(uuid, { cancelled, ...news }));
  }

  /** Runs the job on the runner that locked it, until the container ends or returns to the queue. */
  async function runUnderLease(locked: ContainerProgress, runner: string): Promise<ContainerProgress> {
    const lease = { uuid, lock: locked.lock };
    const steering = new Steering(runner, lease, locked.status.paused);
    let progress = locked;
    let exited = false;
    const begin = () =>
      new Background(() =>
        runJob(runner, lease, progress, () => {
          exited = true;
          return progress;
        }),
      );
    let job = begin();
    let { runnerStartedAt } = locked;

    while (job.result === undefined && isOnRunner(progress.status.state) && progress.lock === lease.lock) {
      if (progress.runnerStartedAt !== runnerStartedAt) {
        job.cancel();
        exited = false;
        job = begin();
        runnerStartedAt = progress.runnerStartedAt;
      }
      // A kill does not wait for the job's files to be stored.
      if (exited && !keepsFiles(progress)) job.cancel();
      const wakeUp = steering.follow(progress);
      await inbox.wait(wakeUp, () => job.result !== undefined || steering.hasNews());
      if (job.result === undefined) progress = await reconcile('See what its requests want', steering.takeNews());
    }
    steering.end();
    job.cancel();
    const ending = job.result;
    const isCleanedUp = ending && 'exit' in ending && ending.exit.cleanedUp;
    const wasTakenAway = progress.lock !== lease.lock && progress.status.runner !== runner;
    progress = publish(
      await control(ending ? 'Record the result' : 'Let go of the runner').finishContainer(lease, ending ?? null),
    );
    // An unreachable runner is skipped: it removes leftover containers itself when it reconnects.
    if (!progress.runnerIsLost && !wasTakenAway && !isCleanedUp)
      await onRunner(runner, 'Clean up', IF_REACHABLE)
        .cleanUp(lease)
        .catch(() => {});
    return hasEnded(progress.status.state) ? progress : reconcile('Ask for a place on a runner');
  }

  // Cancelling the workflow stops the container gracefully, which needs the activities to keep running.
  return CancellationScope.nonCancellable(async () => {
    let progress = await reconcile('Ask for a place on a runner');
    while (!hasEnded(progress.status.state)) {
      const { runner } = progress.status;
      if (runner) {
        progress = await runUnderLease(progress, runner);
      } else {
        await inbox.wait({ until: null, timer: 'Queue' });
        progress = await reconcile('Ask for a place on a runner');
      }
    }
    return progress.status;
  });
}
