import type { Lease } from '../../model/replay-contract.js';
import { peerFailure } from '../../model/requests/nodes.js';
import { failureOf } from '../../model/requests/verdict.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { beginStop } from './demand.js';
import { loadContainer, updateContainer, wakeContainer } from './rows.js';

/**
 * The job's unfinished nodes. They all belong to one attempt, since a new attempt starts only after every node of the
 * last has ended.
 */
function unfinishedNodes(db: Reader, gang: string): Promise<ContainerRow[]> {
  return db.sql
    .selectFrom('containers')
    .selectAll()
    .where('gang', '=', gang)
    .where('finished_at', 'is', null)
    .execute();
}

/** Stops the other nodes of a multi-node job, unless the ended node succeeded. */
export async function stopPeers(tx: Writer, ended: ContainerRow): Promise<void> {
  const failure = failureOf(ended);
  if (!ended.gang || !failure) return;
  for (const peer of await unfinishedNodes(tx, ended.gang)) {
    if (peer.stop) continue;
    await beginStop(tx, peer, peerFailure(Number(ended.node_rank), failure));
    await wakeContainer(tx, peer.uuid);
  }
}

/** Records that a node has its image and inputs, and returns the id of its gang. */
export async function markStaged(tx: Writer, { uuid }: Lease): Promise<string> {
  const { gang } = await updateContainer(tx, await loadContainer(tx, uuid), { staged: true });
  tx.announce(String(gang));
  return String(gang);
}

/** Whether every node is ready to start. False once the nodes are being stopped, so that none starts in vain. */
export async function areAllStaged(db: Reader, gang: string): Promise<boolean> {
  return (await unfinishedNodes(db, gang)).every(({ staged, stop }) => staged && !stop);
}
