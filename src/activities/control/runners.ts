import { loadContainer } from '../../control/containers/rows.js';
import type { Store } from '../../control/context.js';
import { forgetContent, holdersOf } from '../../control/runners/contents.js';
import { awayTimeOf } from '../../control/runners/heartbeats.js';
import { setPresence } from '../../control/runners/presence.js';
import { findRunnerByUuid, knownRunners } from '../../control/runners/records.js';
import type { Presence } from '../../model/replay-contract.js';

export function runnerRecordActivities(store: Store) {
  const { db } = store;
  return {
    /** Records the runner's presence, if one is given, and returns its state. Returns null for a removed runner. */
    async reviewRunner(
      uuid: string,
      presence?: Presence,
    ): Promise<{ name: string; presence: Presence; awayAfterMs: number; lostAfterMs: number } | null> {
      if (presence) await setPresence(store, uuid, presence);
      const runner = await findRunnerByUuid(db, uuid);
      if (!runner) return null;
      const times = { awayAfterMs: await awayTimeOf(db), lostAfterMs: db.policy.lostRunnerMs };
      return { name: runner.name, presence: runner.presence, ...times };
    },

    /**
     * Finds another runner that has the container's image and is not lost. `without` names a runner that turned out not
     * to have the image.
     */
    async findImageHolder(uuid: string, without?: string): Promise<{ runner: string; imageId: string } | null> {
      const { container_image: imageId, runner: needy } = await loadContainer(db, uuid);
      if (without) await db.write((tx) => forgetContent(tx, without, imageId));
      const holders = (await holdersOf(db, [imageId])).map(({ runner }) => runner);
      const holder = (await knownRunners(db)).find(
        ({ name, presence }) => presence !== 'lost' && name !== needy && holders.includes(name),
      );
      return holder ? { runner: holder.name, imageId } : null;
    },

    listRunners: async () =>
      (await knownRunners(db)).filter(({ presence }) => presence !== 'lost').map(({ name }) => name),
  };
}
