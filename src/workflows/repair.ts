import { patched } from '@temporalio/workflow';
import { control, onControl, onRunner } from './proxies.js';

const IF_REACHABLE = { scheduleToStartTimeout: '15s', retry: { maximumAttempts: 1 } } as const;

/** Restarts terminated workflows and removes what they left on runners. A schedule starts it every minute. */
export async function repairWorkflow(): Promise<void> {
  // One attempt, so that a fault in this step cannot hold up the repairs. The next run tries again.
  if (patched('review-storage'))
    await onControl('Review the storage', { retry: { maximumAttempts: 1 } })
      .reviewStorage()
      .catch(() => {});
  if (!(await onControl('Start terminated workflows again').reviveWorkflows())) return;
  // A workflow terminated during clean-up has a finished record and is not restarted, so sweep every runner.
  const names = await control('List the runners').listRunners();
  await Promise.allSettled(
    names.map((name) => onRunner(name, `Clear leftovers on ${name}`, IF_REACHABLE).clearStrays()),
  );
}
