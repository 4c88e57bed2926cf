/** The options of the worker that runs the workflows. */
export const WORKFLOW_OPTIONS = {
  // After a crash, each cached workflow's next task waits this long on the dead worker's sticky queue.
  stickyQueueScheduleToStartTimeout: '2s',
  maxCachedWorkflows: 1000,
  // A workflow that has been quiet for a while is woken through the shared queue. With the default of two polls, that
  // queue falls behind on a busy host, while new workflows, which get their first task with their start, overtake it.
  maxConcurrentWorkflowTaskPolls: 16,
  nonStickyToStickyPollRatio: 0.5,
  // By default Temporal's SDK interrupts workflow code after 5 s, which a paused or overloaded machine can take over any
  // step. Node may then abort the whole process. The SDK reads this option, but leaves it out of its public type.
  // It counts only where the worker is not bundled, as in tests: `scripts/lib/bundles.js` takes the limit out altogether.
  isolateExecutionTimeout: '5m',
} as const;
