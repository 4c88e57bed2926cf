import { loadContainer } from '../../control/containers/rows.js';
import type { Store } from '../../control/context.js';
import { forgetContent, holdersOf } from '../../control/runners/contents.js';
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
    ): Promise<{ name: string; presence: Presence; lostAfterMs: number } | null> {
      if (presence) await setPresence(store, uuid, presence);
      const runner = await findRunnerByUuid(db, uuid);
      return runner ? { name: runner.name, presence: runner.presence, lostAfterMs: db.policy.lostRunnerMs } : null;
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
