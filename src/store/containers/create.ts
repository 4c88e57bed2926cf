import { grant, hasNetwork, shareOf } from '../../model/constraints.js';
import { systemUserUuid } from '../../model/ids.js';
import type { Computation } from '../../model/reuse.js';
import { summaryOf } from '../../model/summary.js';
import type { Writer } from '../database.js';
import type { ContainerRow, RequestRow } from '../tables.js';
import { getUser } from '../users.js';

/** Queues a new container for a request, and starts its workflow. */
export async function createContainer(
  tx: Writer,
  request: RequestRow,
  computation: Computation,
  reuseKey: string,
): Promise<ContainerRow> {
  const granted = grant(request.runtime_constraints, tx.policy.defaults);
  const now = tx.now();
  const system = systemUserUuid(tx.clusterId);
  const container: ContainerRow = {
    ...computation,
    ...shareOf(granted, tx.policy.defaults),
    uuid: tx.newUuid('container'),
    owner_uuid: system,
    created_at: now,
    modified_at: now,
    modified_by_user_uuid: system,
    runtime_user_uuid: request.owner_uuid,
    image_name: request.container_image,
    runtime_constraints: granted,
    scheduling_parameters: request.scheduling_parameters,
    reuse_key: reuseKey,
    reusable: true,
    pure: !hasNetwork(granted),
    state: 'Queued',
    priority: request.state === 'Committed' ? (request.priority ?? 0) : 0,
    pause_wanted: request.paused,
    paused: false,
    waiting_reason: null,
    overtaken: 0,
    runner: null,
    locked_by_uuid: null,
    lock_count: 0,
    stop: null,
    kill_at: null,
    started_at: null,
    finished_at: null,
    exit_code: null,
    failure: null,
    runtime_status: {},
    output: null,
    log: null,
  };
  await tx.sql.insertInto('containers').values(container).execute();
  await tx.send({
    type: 'start',
    workflowId: container.uuid,
    uuid: container.uuid,
    summary: summaryOf({ ...request, name: null }),
    owner: (await getUser(tx, request.owner_uuid)).username,
    state: container.state,
  });
  return container;
}
