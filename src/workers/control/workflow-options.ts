/** The options of the worker that runs the workflows. */
export const WORKFLOW_OPTIONS = {
  // After a crash, each cached workflow's next task waits this long on the dead worker's sticky queue.
  stickyQueueScheduleToStartTimeout: '2s',
  maxCachedWorkflows: 1000,
  // By default Temporal's SDK interrupts workflow code after 5 s, which a paused or overloaded machine can take over any
  // step. Node may then abort the whole process. The SDK reads this option, but leaves it out of its public type.
  // It counts only where the worker is not bundled, as in tests: `scripts/lib/bundles.js` takes the limit out altogether.
  isolateExecutionTimeout: '5m',
} as const;
