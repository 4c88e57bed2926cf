import type { Store } from '../../control/context.js';
import { poolOf } from '../../control/network/addresses.js';
import { findOverlay, forgetHub, numberRunners } from '../../control/network/overlay.js';
import { allRunners } from '../../control/runners/records.js';
import { DockerEngine } from '../../host/docker/engine.js';
import { mendHub, removeHub } from '../../host/network/hub.js';
import { requireRoot } from '../../host/network/ip.js';
import { probe } from '../../host/network/probe.js';
import { Spoke } from '../../host/network/spoke.js';
import type { HubLinks, Probes } from '../../model/network/overlay.js';
import { messageOf } from '../../model/refusal.js';
import { withHeartbeat } from '../heartbeat.js';

/** Activities that only the control process on the overlay hub's machine can run. */
export function hubActivities({ db }: Store) {
  return {
    /**
     * Sets up or repairs the hub's links. Returns null once the overlay has been turned off and the hub's devices are
     * removed.
     */
    mendHub: (): Promise<HubLinks | null> =>
      withHeartbeat(async () => {
        const overlay = await findOverlay(db);
        const spokes = overlay ? await db.write((tx) => numberRunners(tx, overlay)) : [];
        try {
          requireRoot();
          if (!overlay)
            return await removeHub()
              .then(() => db.write(forgetHub))
              .then(() => null);
          const links = await mendHub(overlay, spokes);
          // A removed runner that was part of this machine's "berth up" cannot remove its own overlay devices, so the
          // hub does.
          if (Object.values(links).every((link) => typeof link === 'object' && link.hub))
            await new Spoke(await DockerEngine.find()).leave();
          return links;
        } catch (error) {
          return overlay && Object.fromEntries(spokes.map(({ name }) => [name, `on the hub, ${messageOf(error)}`]));
        }
      }),

    async probeLinks(): Promise<Probes> {
      const runners = await allRunners(db);
      const linked = runners.flatMap((runner) => {
        const pool = poolOf(runner);
        return pool ? { name: runner.name, gateway: pool.gateway } : [];
      });
      return Object.fromEntries(
        await Promise.all(linked.map(async ({ name, gateway }) => [name, await probe(gateway)])),
      );
    },
  };
}

export type HubActivities = ReturnType<typeof hubActivities>;
