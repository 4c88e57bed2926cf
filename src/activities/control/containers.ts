import { endRound } from '../../control/checkpoints/saving.js';
import { finishContainer } from '../../control/containers/finish.js';
import {
  containerProgress,
  reconcileContainer,
  recordPause,
  stopForOperator,
} from '../../control/containers/reconcile.js';
import { loadContainer } from '../../control/containers/rows.js';
import { recordSignalled } from '../../control/containers/signals.js';
import type { Store, Writer } from '../../control/context.js';
import type { ContainerProgress, Ending, Lease, SteeringNews } from '../../model/replay-contract.js';

export function containerActivities(store: Store) {
  const { db } = store;
  return {
    /** Records what only the workflow knows (`news`), reconciles the container, and returns its progress. */
    async reviewContainer(uuid: string, news: SteeringNews & { cancelled: boolean }): Promise<ContainerProgress> {
      const review = async (tx: Writer) => {
        if (news.cancelled) await stopForOperator(tx, uuid);
        if (news.paused !== undefined) await recordPause(tx, uuid, news.paused);
        if (news.signalled?.length) await recordSignalled(tx, uuid, news.signalled);
        if (news.checkpointRound) await endRound(tx, uuid, news.checkpointRound);
        await reconcileContainer(tx, uuid);
        return containerProgress(tx, uuid);
      };
      // A queued container gets a scheduling pass, which must see the cluster at one moment.
      const placed = await db.writeIfNeeded(async (tx) =>
        (await loadContainer(tx, uuid)).state === 'Queued' ? undefined : review(tx),
      );
      return placed ?? db.writeInGroup(review);
    },

    /** Records how the container ended. `ending` is null if the job was held or stopped before it could run. */
    async finishContainer(lease: Lease, ending: Ending | null): Promise<ContainerProgress> {
      await finishContainer(store, lease, ending);
      return containerProgress(db, lease.uuid);
    },
  };
}
