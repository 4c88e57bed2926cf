import type { Lease } from '../../model/replay-contract.js';
import type { Failure } from '../../model/requests/failure.js';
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
export function unfinishedNodes(db: Reader, gang: string): Promise<ContainerRow[]> {
  return db.sql
    .selectFrom('containers')
    .selectAll()
    .where('gang', '=', gang)
    .where('finished_at', 'is', null)
    .execute();
}

/** Stops the other nodes of a multi-node job, unless the ended node succeeded. */
export async function stopPeers(tx: Writer, ended: ContainerRow, graceMs?: number): Promise<void> {
  const failure = failureOf(ended);
  if (!ended.gang || !failure) return;
  for (const peer of await unfinishedNodes(tx, ended.gang)) {
    if (peer.stop) continue;
    await beginStop(tx, peer, peerFailure(Number(ended.node_rank), failure), graceMs);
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

/**
 * Stops a container, and the other nodes of its job at the same moment. Otherwise they would fail on their own as
 * their peer went away, and cost the job an attempt.
 */
export async function stopJob(tx: Writer, container: ContainerRow, reason: Failure, graceMs?: number): Promise<void> {
  await beginStop(tx, container, reason, graceMs);
  await wakeContainer(tx, container.uuid);
  await stopPeers(tx, { ...container, failure: reason }, graceMs);
}
