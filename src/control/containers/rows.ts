import { type Container, containerRecord, publicFields } from '../../model/records/records.js';
import { notFound } from '../../model/refusal.js';
import { mayBecome } from '../../model/requests/states.js';
import { summaryOf } from '../../model/requests/summary.js';
import type { Reader, Writer } from '../../store/database.js';
import { queryByKey } from '../../store/query-by-key.js';
import type { ContainerRow } from '../../store/tables.js';
import { type Actor, usernameOf } from '../users/users.js';
import { visibleContainers } from '../users/visibility.js';

const containerByUuid = queryByKey(['containers'], (sql, uuid) =>
  sql.selectFrom('containers').selectAll().where('uuid', '=', uuid),
);

export async function findContainerRow(db: Reader, uuid: string): Promise<ContainerRow | undefined> {
  return (await containerByUuid(db, uuid))[0];
}

export async function loadContainer(db: Reader, uuid: string): Promise<ContainerRow> {
  const row = await findContainerRow(db, uuid);
  if (!row) throw new Error(`there is no container ${uuid}`);
  return row;
}

export async function getContainer(db: Reader, actor: Actor, uuid: string): Promise<ContainerRow> {
  const row = await visibleContainers(db, actor).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no container ${uuid}`);
  return row;
}

/** The only way a container's state changes, so that the spec's transitions hold everywhere. */
export async function updateContainer<Row extends Pick<ContainerRow, 'uuid' | 'state'>>(
  tx: Writer,
  row: Row,
  changes: Partial<ContainerRow>,
): Promise<Row> {
  if (changes.state && !mayBecome(row.state, changes.state)) {
    throw new Error(`container ${row.uuid} cannot go from ${row.state} to ${changes.state}`);
  }
  const stamped = { ...changes, modified_at: tx.now() };
  await containerByUuid.update(tx, row.uuid, stamped, () =>
    tx.sql.updateTable('containers').set(stamped).where('uuid', '=', row.uuid).execute(),
  );
  tx.announce(row.uuid);
  return { ...row, ...stamped };
}

/** Does nothing if the workflow has been started. */
export async function startWorkflow(tx: Writer, container: ContainerRow): Promise<void> {
  const { uuid, state, runner, image_name, command } = container;
  await tx.send({
    type: 'start',
    workflowId: uuid,
    uuid,
    summary: summaryOf({ name: null, container_image: image_name, command }),
    owner: await usernameOf(tx, container.runtime_user_uuid),
    state,
    ...(runner && { runner }),
  });
}

export function wakeContainer(tx: Writer, uuid: string, urgent = true): Promise<void> {
  return tx.send({ type: 'changed', workflowId: uuid, uuid, urgent });
}

/** The unfinished requests that wait for this container, oldest first. */
export const attachedRequests = queryByKey(['container_requests'], (sql, containerUuid) =>
  sql
    .selectFrom('container_requests')
    .select([
      'uuid',
      'workflow_id',
      'owner_uuid',
      'state',
      'priority',
      'paused',
      'batch_uuid',
      'notifies',
      'job_number',
    ])
    .where('container_uuid', '=', containerUuid)
    .where('attached', '=', true)
    .orderBy('created_at'),
);

/**
 * Notifies the container's requests of a change. `now` signals their workflows at once, `soon` lets the signal be
 * batched, and `quietly` wakes only waiting API clients. Returns those requests.
 */
export async function tellRequests(tx: Writer, containerUuid: string, when: 'now' | 'soon' | 'quietly') {
  const requests = await attachedRequests(tx, containerUuid);
  for (const { uuid, workflow_id } of requests) {
    tx.announce(uuid);
    if (when !== 'quietly') await tx.send({ type: 'changed', workflowId: workflow_id, uuid, urgent: when === 'now' });
  }
  return requests;
}

export function containerView(row: ContainerRow): Container {
  return publicFields(containerRecord, { ...row, kind: 'arvados#container' });
}
