import { activityInfo } from '@temporalio/activity';
import type { Client } from '@temporalio/client';
import { unfinishedWork } from '../../control/cluster/repair.js';
import type { Store } from '../../control/context.js';
import { completeBatches } from '../../control/requests/batch-parts.js';
import { withHeartbeat } from '../heartbeat.js';

const LOOK_BACK_MS = 86_400_000;
/** How long an interrupted workflow counts as recent: a few runs of the repair schedule. */
const RECENT_MS = 300_000;

export function repairActivities({ db }: Store, temporal: Client) {
  return {
    /**
     * Restarts terminated, cancelled or failed workflows whose records are unfinished. True if any workflow ended that
     * way recently.
     */
    reviveWorkflows: (): Promise<boolean> =>
      withHeartbeat(async () => {
        await completeBatches(db);
        const since = new Date(Date.now() - LOOK_BACK_MS).toISOString();
        const query = `TaskQueue = '${activityInfo().taskQueue}' AND ExecutionStatus IN ('Terminated', 'Canceled', 'Failed') AND CloseTime > '${since}'`;
        const endedAt = new Map<string, number>();
        for await (const { workflowId, closeTime } of temporal.workflow.list({ query }))
          endedAt.set(workflowId, Math.max(Number(closeTime), endedAt.get(workflowId) ?? 0));
        if (endedAt.size === 0) return false;
        for (const work of (await unfinishedWork(db)).filter(({ workflowId }) => endedAt.has(workflowId))) {
          const { status } = await temporal.workflow.getHandle(work.workflowId).describe();
          if (status.name !== 'RUNNING') await db.write((tx) => tx.send({ type: 'revive', ...work }));
        }
        return [...endedAt.values()].some((time) => Date.now() - time < RECENT_MS);
      }),
  };
}
