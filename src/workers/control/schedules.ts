import { type Client, ScheduleAlreadyRunning } from '@temporalio/client';
import { CONTROL_QUEUE, GARBAGE_WORKFLOW, REPAIR_WORKFLOW } from '../../workflows/definitions.js';

/** An operator may pause or change them in the Web UI, so one that exists is left as it is. */
const SCHEDULES = [
  { scheduleId: 'berth-garbage', every: '1d', workflowType: GARBAGE_WORKFLOW, args: [{ dryRun: false }] },
  { scheduleId: 'berth-repair', every: '1m', workflowType: REPAIR_WORKFLOW, args: [] },
] as const;

export async function ensureSchedules(temporal: Client): Promise<void> {
  for (const { scheduleId, every, workflowType, args } of SCHEDULES) {
    try {
      await temporal.schedule.create({
        scheduleId,
        spec: { intervals: [{ every }] },
        action: { type: 'startWorkflow', workflowType, taskQueue: CONTROL_QUEUE, args: [...args] },
      });
    } catch (error) {
      if (!(error instanceof ScheduleAlreadyRunning)) throw error;
    }
  }
}
