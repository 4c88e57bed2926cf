import { invalid } from '../../model/refusal.js';
import type { Checkpoint } from '../../model/requests/checkpoints.js';
import type { GitChoices } from '../../model/requests/git.js';
import type { Mounts } from '../../model/requests/mounts.js';
import type { NewRequest, Rerun } from '../../model/requests/request.js';
import { isOnRunner } from '../../model/requests/states.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { checkpointOf } from '../checkpoints/series.js';
import { loadContainer } from '../containers/rows.js';
import type { Actor } from '../users/users.js';
import type { Admission } from './admit.js';
import { admitRequest } from './admit.js';
import { getBatch, storeBatch } from './batch.js';
import { nodesOf } from './nodes.js';
import { digestOfSecrets } from './secrets.js';

/**
 * Submits a request for a new container identical to this request's, even if its image tag or git refs have since
 * moved. With `resume` it goes on from the last checkpoint, and a node of a multi-node job brings the others along.
 */
export async function rerunRequest(
  tx: Writer,
  actor: Actor,
  row: RequestRow,
  changes: Rerun,
  idempotencyKey: string | undefined,
): Promise<RequestRow> {
  if (!changes.resume || row.node_count === null) {
    const { input, how } = await duplicateOf(tx, row, changes);
    return admitRequest(tx, actor, { ...input, notify: changes.notify }, { ...how, idempotencyKey });
  }
  const nodes = await Promise.all((await nodesOf(tx, row)).map((node) => duplicateOf(tx, node, changes)));
  const { name } = await getBatch(tx, actor, String(row.batch_uuid));
  const batch = { name, together: true, notify: changes.notify, requests: nodes.map(({ input }) => input) };
  const { rows } = await storeBatch(
    tx,
    actor,
    batch,
    nodes.map(({ how }) => how),
    idempotencyKey,
  );
  return rows[Number(row.node_rank)] as RequestRow;
}

async function duplicateOf(
  db: Reader,
  row: RequestRow,
  changes: Rerun,
): Promise<{ input: NewRequest; how: Admission }> {
  if (!row.container_uuid) throw invalid(`request ${row.uuid} has no container to run again`);
  const container = await loadContainer(db, row.container_uuid);
  const { secret_mounts = {} } = changes;
  if (digestOfSecrets(db, secret_mounts) !== container.secrets_digest)
    throw invalid(
      'it had secret_mounts, which Berth does not keep, or you gave others; give the same ones again (--secret)',
    );

  const git: Record<string, GitChoices> = {};
  const mounts: Mounts = {};
  for (const [target, mount] of Object.entries(container.mounts)) {
    if (mount.kind === 'git_tree') {
      const object = mount.tree ? { tree: mount.tree } : { blob: String(mount.blob) };
      git[target] = { url: String(container.git_urls[target]), objects: [object] };
    }
    mounts[target] = mount.kind === 'git_tree' ? (row.mounts[target] as Mounts[string]) : mount;
    // A container's mount without attributes has none, whatever has been stored under its hash since.
    if (mount.kind === 'collection') mounts[target] = { attributes_hash: null, ...mount };
  }
  const { container_image, entrypoint, command, cwd, environment, output_path, output_glob } = container;
  const { shm_size, ...granted } = container.runtime_constraints;
  // A default /dev/shm follows the memory and the GPUs, so it is worked out again if those change.
  const shm =
    changes.runtime_constraints?.ram || changes.runtime_constraints?.gpu ? row.runtime_constraints.shm_size : shm_size;
  const input: NewRequest = {
    ...{ container_image, entrypoint, command, cwd, environment, mounts, secret_mounts, output_path, output_glob },
    checkpoint_path: row.checkpoint_path,
    metrics_path: row.metrics_path,
    state: 'Committed',
    use_existing: false,
    priority: changes.priority ?? null,
    runtime_constraints: { ...granted, ...(shm && { shm_size: shm }), ...changes.runtime_constraints },
    scheduling_parameters: { ...row.scheduling_parameters, ...changes.scheduling_parameters },
    properties: { rerun_of: container.uuid },
  };
  const how = { image: row.resolved_image ?? container.resolved_image, git };
  if (!changes.resume) return { input, how };

  const { name, owner_uuid, container_count_max, retry_exit_codes, output_name, output_ttl } = row;
  return {
    // It stays its owner's job even if an admin resumes it, since the checkpoint is the owner's.
    input: { ...input, name, owner_uuid, container_count_max, retry_exit_codes, output_name, output_ttl },
    how: { ...how, resumeFrom: await lastCheckpoint(db, row, container) },
  };
}

async function lastCheckpoint(db: Reader, row: RequestRow, container: ContainerRow): Promise<Checkpoint> {
  const label = row.name ?? row.uuid;
  if (!row.checkpoint_path) throw invalid(`${label} has no checkpoint to resume from: it ran without --checkpoint`);
  if (row.state !== 'Final') throw invalid(`${label} has not ended; cancel it first`);
  if (isOnRunner(container.state))
    throw invalid(`the container of ${label} has not ended, so its last checkpoint is still to come`);
  const checkpoint = await checkpointOf(db, row, container);
  if (!checkpoint) throw invalid(`${label} has no checkpoint to resume from: it saved none, or that has been deleted`);
  return checkpoint;
}
