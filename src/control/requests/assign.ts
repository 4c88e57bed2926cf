import type { ExpressionBuilder } from 'kysely';
import type { Image } from '../../model/images/image.js';
import { containerRecord } from '../../model/records/records.js';
import { invalid } from '../../model/refusal.js';
import { differences, mismatches } from '../../model/requests/reuse.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow, RequestRow, Tables } from '../../store/tables.js';
import { refreshDemand } from '../containers/demand.js';
import { conditionsOf } from '../lists/filters.js';
import type { Actor } from '../users/users.js';
import { outputExists, visibleContainers } from '../users/visibility.js';
import { upstreamOf } from './dependencies.js';
import { computationsOf } from './resolve.js';
import { onPlatformOf, reuseKeysOf } from './reuse-keys.js';
import { nextAttemptOf, updateRequest } from './rows.js';

/**
 * The containers that this request may reuse: those whose output still exists, whose output and log have no damaged
 * block, and that pass the request's filters.
 */
export function reusableFor(db: Reader, row: Pick<RequestRow, 'filters'>) {
  const reusable = db.sql
    .selectFrom('containers')
    .where('reusable', '=', true)
    .where(outputExists(db))
    .where(isWhole('output'))
    .where(isWhole('log'));
  return conditionsOf(db, containerRecord, row.filters).reduce((rows, condition) => rows.where(condition), reusable);
}

function isWhole(column: 'output' | 'log') {
  return (eb: ExpressionBuilder<Tables, 'containers'>) =>
    eb.not(
      eb.exists(
        eb.selectFrom('damaged_contents').select('md5').whereRef('portable_data_hash', '=', `containers.${column}`),
      ),
    );
}

/** Begins an attempt. From now on the request's owner may read the container. */
export async function assign(
  tx: Writer,
  row: RequestRow,
  container: Pick<ContainerRow, 'uuid' | 'creator_uuid'>,
  reused: boolean,
  image: Image,
) {
  const { uuid: container_uuid } = container;
  await tx.sql
    .insertInto('attempts')
    .values({
      request_uuid: row.uuid,
      number: await nextAttemptOf(tx, row),
      container_uuid,
      reused,
      counted: true,
      output_uuid: null,
    })
    .execute();
  if (container.creator_uuid !== row.owner_uuid) {
    await tx.sql
      .insertInto('container_readers')
      .values({ user_uuid: row.owner_uuid, container_uuid })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
  const assigned = await updateRequest(tx, row, {
    container_uuid,
    attached: true,
    container_count: row.container_count + 1,
    resolved_image: image,
    retry_at: null,
    ...NOT_WAITING,
  });
  if (reused) await refreshDemand(tx, container_uuid);
  return assigned;
}

/** Ends an attempt without counting it. A draft is left with no container at all. */
export async function withdraw(tx: Writer, row: RequestRow): Promise<RequestRow> {
  const { container_uuid } = row;
  if (!row.attached || !container_uuid) return row;
  await tx.sql
    .updateTable('attempts')
    .set({ counted: false })
    .where('request_uuid', '=', row.uuid)
    .where('container_uuid', '=', container_uuid)
    .execute();
  const withdrawn = await updateRequest(tx, row, {
    attached: false,
    container_count: row.container_count - 1,
    ...(row.state === 'Uncommitted' && { container_uuid: null }),
  });
  await refreshDemand(tx, container_uuid);
  return withdrawn;
}

/** Attaches the container that the user picked, or says why it does not satisfy the request. */
export async function attachChosen(tx: Writer, owner: Actor, row: RequestRow, uuid: string): Promise<RequestRow> {
  const refuse = (why: string) => invalid(`container_uuid: ${why}`);
  if (await upstreamOf(tx, row))
    throw refuse('cannot be chosen before the requests that this one waits for have succeeded');
  const container = await visibleContainers(tx, owner).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!container) throw refuse(`there is no container ${uuid}`);
  // If the image name is unresolved and matches the chosen container's, assume that it means that container's image.
  const isNamesake = [container.image_name, container.container_image].includes(row.container_image);
  const image = row.resolved_image ?? (isNamesake ? container.resolved_image : undefined);
  if (!image) throw refuse(`${uuid} does not satisfy the request: it differs in container_image`);

  const computations = await computationsOf(tx, row, image);
  const isSame =
    reuseKeysOf(computations, image).includes(container.reuse_key) &&
    (await onPlatformOf(tx, image, [container])).length > 0;
  const fields = [
    ...(isSame ? [] : differences(container, computations[0]).map(({ field }) => field)),
    ...mismatches(row, container),
  ];
  if (!isSame || fields.length > 0)
    throw refuse(`${uuid} does not satisfy the request: it differs in ${fields.slice(0, 20).join(', ')}`);
  if (!(await reusableFor(tx, row).select('uuid').where('uuid', '=', uuid).executeTakeFirst())) {
    throw refuse(
      `${uuid} cannot serve: it failed or was stopped, its output is gone or damaged, or the filters rule it out`,
    );
  }
  return assign(tx, row, container, true, image);
}
