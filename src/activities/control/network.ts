import type { HubLinks, NetworkState } from '../../model/overlay.js';
import type { Lease } from '../../model/steering.js';
import { areAllStaged, markStaged } from '../../store/containers/nodes.js';
import { findHub, planNetworks, recordNetwork } from '../../store/network/overlay.js';
import { reviewReservation } from '../../store/network/reservations.js';
import type { Store } from '../../store/store.js';
import { withHeartbeat } from '../heartbeat.js';

export function networkActivities({ db }: Store) {
  return {
    findHub: async () => ({ hub: (await findHub(db))?.id ?? null, checkMs: db.policy.networkCheckMs }),

    planNetworks: (links: HubLinks | null) => db.write((tx) => planNetworks(tx, links)),

    recordNetwork: (runner: string, state: NetworkState) => db.write((tx) => recordNetwork(tx, runner, state)),

    reviewReservation: (uuid: string) => db.write((tx) => reviewReservation(tx, uuid)),

    /** Lasts until every node of the job has come this far. */
    awaitPeers: (lease: Lease): Promise<void> =>
      withHeartbeat(async (signal) => {
        const gang = await db.write((tx) => markStaged(tx, lease));
        await db.changes.until(gang, () => areAllStaged(db, gang), Boolean, signal);
        signal.throwIfAborted();
      }),
  };
}
