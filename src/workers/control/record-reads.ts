import type { ActivityInterceptorsFactory } from '@temporalio/worker';
import type { ControlActivities } from '../../activities/control/index.js';

/** The activities after which a job's workflow knows all that its record says. */
const READS: ReadonlySet<string> = new Set<keyof ControlActivities>([
  'satisfyRequest',
  'reviewRequest',
  'steerRequest',
  'reviewContainer',
  'finishContainer',
]);

/** Calls `onRead` just before a job's workflow reads its record. */
export function reportingReads(onRead: (workflowId: string) => void): ActivityInterceptorsFactory {
  return ({ info: { activityType, workflowExecution } }) => ({
    inbound: {
      execute(input, next) {
        if (workflowExecution && READS.has(activityType)) onRead(workflowExecution.workflowId);
        return next(input);
      },
    },
  });
}
