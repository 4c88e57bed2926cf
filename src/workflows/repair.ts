import { control, onControl, onRunner } from './proxies.js';

const IF_IT_IS_THERE = { scheduleToStartTimeout: '15s', retry: { maximumAttempts: 1 } } as const;

/** Makes sure that a workflow which an operator has terminated leaks nothing. A schedule starts it every minute. */
export async function repairWorkflow(): Promise<void> {
  if (!(await onControl('Start terminated workflows again').reviveWorkflows())) return;
  // One that was cut short during its clean-up has no unfinished record to show for it.
  const names = await control('List the runners').listRunners();
  await Promise.allSettled(
    names.map((name) => onRunner(name, `Clear leftovers on ${name}`, IF_IT_IS_THERE).clearStrays()),
  );
}
