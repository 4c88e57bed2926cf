import type { ActivityInterceptorsFactory } from '@temporalio/worker';
import type { ControlActivities } from '../../activities/control/index.js';
import type { OutboxRelay } from './outbox-relay.js';

/** The activities after which a job's workflow knows all that its record says. */
const READS: ReadonlySet<string> = new Set<keyof ControlActivities>([
  'satisfyRequest',
  'reviewRequest',
  'steerRequest',
  'reviewContainer',
  'finishContainer',
]);

/** Tells the relay when a job's workflow reads its record, and when that step has ended. */
export function reportingReads(relay: OutboxRelay): ActivityInterceptorsFactory {
  return ({ info: { activityType, workflowExecution } }) => ({
    inbound: {
      execute(input, next) {
        if (!workflowExecution || !READS.has(activityType)) return next(input);
        const { workflowId } = workflowExecution;
        relay.noteRead(workflowId);
        return next(input).finally(() => relay.noteStepEnded(workflowId));
      },
    },
  });
}
