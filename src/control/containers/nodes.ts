import type { Lease } from '../../model/replay-contract.js';
import { peerFailure } from '../../model/requests/nodes.js';
import { failureOf } from '../../model/requests/verdict.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { beginStop } from './demand.js';
import { loadContainer, updateContainer, wakeContainer } from './rows.js';

/** A new attempt gets its containers only once all of the last one's have ended, so these are of one attempt. */
function unfinishedNodes(db: Reader, gang: string): Promise<ContainerRow[]> {
  return db.sql
    .selectFrom('containers')
    .selectAll()
    .where('gang', '=', gang)
    .where('finished_at', 'is', null)
    .execute();
}

/** Stops the other nodes, unless this one has ended well. */
export async function stopPeers(tx: Writer, ended: ContainerRow): Promise<void> {
  const failure = failureOf(ended);
  if (!ended.gang || !failure) return;
  for (const peer of await unfinishedNodes(tx, ended.gang)) {
    if (peer.stop) continue;
    await beginStop(tx, peer, peerFailure(Number(ended.node_rank), failure));
    await wakeContainer(tx, peer.uuid);
  }
}

/** Notes that a node has its image and inputs, and returns its group. */
export async function markStaged(tx: Writer, { uuid }: Lease): Promise<string> {
  const { gang } = await updateContainer(tx, await loadContainer(tx, uuid), { staged: true });
  tx.announce(String(gang));
  return String(gang);
}

/** Never true once a node has failed, so that no node starts for nothing. */
export async function areAllStaged(db: Reader, gang: string): Promise<boolean> {
  return (await unfinishedNodes(db, gang)).every(({ staged, stop }) => staged && !stop);
}
