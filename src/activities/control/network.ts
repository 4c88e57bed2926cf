import { areAllStaged, markStaged } from '../../control/containers/nodes.js';
import type { Store } from '../../control/context.js';
import { findHub, planNetworks, recordNetwork } from '../../control/network/overlay.js';
import { reconcileReservation } from '../../control/network/reservations.js';
import type { HubLinks, NetworkState } from '../../model/network/overlay.js';
import type { Lease } from '../../model/replay-contract.js';
import { withHeartbeat } from '../heartbeat.js';

export function networkActivities({ db }: Store) {
  return {
    findHub: async () => ({ hub: (await findHub(db))?.id ?? null, checkMs: db.policy.networkCheckMs }),

    planNetworks: (links: HubLinks | null) => db.write((tx) => planNetworks(tx, links)),

    recordNetwork: (runner: string, state: NetworkState) => db.write((tx) => recordNetwork(tx, runner, state)),

    reviewReservation: (uuid: string) => db.write((tx) => reconcileReservation(tx, uuid)),

    /** Waits until every node of the multi-node job has its image and inputs. */
    awaitPeers: (lease: Lease): Promise<void> =>
      withHeartbeat(async (signal) => {
        const gang = await db.write((tx) => markStaged(tx, lease));
        await db.changes.until(gang, () => areAllStaged(db, gang), Boolean, signal);
        signal.throwIfAborted();
      }),
  };
}
