import type { ExpressionBuilder } from 'kysely';
import { hasEnded } from '../../model/requests/states.js';
import { addSeconds } from '../../model/time.js';
import { hasAttributes } from '../../store/attributes.js';
import type { Writer } from '../../store/database.js';
import { hasContent } from '../../store/manifests.js';
import type { ContainerRow, RequestRow, Tables } from '../../store/tables.js';
import { addCollection } from '../collections/collections.js';
import { endOfLifetime } from '../collections/pins.js';
import { updateRequest } from './rows.js';

// A container's output and log become collections of each request's owner.

/** Gives the request a collection of this attempt's output, unless it has one. */
export async function keepOutput(tx: Writer, request: RequestRow, container: ContainerRow): Promise<string | null> {
  const { output, output_partial: partial } = container;
  if (!output) return null;
  const ofAttempt = (eb: ExpressionBuilder<Tables, 'attempts'>) =>
    eb.and({ request_uuid: request.uuid, container_uuid: container.uuid });
  const kept = await tx.sql.selectFrom('attempts').select('output_uuid').where(ofAttempt).executeTakeFirst();
  if (kept?.output_uuid) return kept.output_uuid;
  if (!(await hasContent(tx, output))) return null;

  // The job may have set another output since, or garbage collection may have taken the attributes with their manifest.
  const attributes = container.output_attributes_hash;
  const attributes_hash = attributes && (await hasAttributes(tx, output, attributes)) ? attributes : null;

  const expiry = request.output_ttl > 0 ? addSeconds(tx.now(), request.output_ttl) : null;
  const { uuid } = await addCollection(tx, { uuid: request.owner_uuid }, output, {
    // A name means its owner's newest collection, so a partial output must not take that of a whole one.
    name: partial
      ? `Partial output of container ${container.uuid} for request ${request.uuid}`
      : request.output_name || `Container output for request ${request.uuid}`,
    properties: {
      type: request.requesting_container_uuid ? 'intermediate' : 'output',
      container_request: request.uuid,
      ...request.output_properties,
      ...(partial && { partial }),
    },
    attributes_hash,
    // The user's own TTL deletes the output. The policy's lifetime only sends it to the trash.
    ...(expiry ? { trash_at: expiry, delete_at: expiry } : { trash_at: await endOfLifetime(tx, request.owner_uuid) }),
  });
  await tx.sql.updateTable('attempts').set({ output_uuid: uuid }).where(ofAttempt).execute();
  return uuid;
}

export async function keepLog(tx: Writer, request: RequestRow, hash: string): Promise<string | null> {
  // A reused container's log may have been collected as garbage.
  if (!(await hasContent(tx, hash))) return null;
  const fields = {
    name: `Container log for request ${request.uuid}`,
    properties: { type: 'log', container_request: request.uuid },
  };
  return (await addCollection(tx, { uuid: request.owner_uuid }, hash, fields)).uuid;
}

/** The output of the last attempt or, if a job that did not succeed left none there, of the latest that has one. */
export async function outputOfRequest(tx: Writer, row: RequestRow, last: ContainerRow | undefined) {
  // A container that still runs has not settled its output.
  const own = last && hasEnded(last.state) ? await keepOutput(tx, row, last) : null;
  if (own || !last || last.exit_code === 0 || !row.output_path)
    return { output_uuid: own, output_partial: own !== null && Boolean(last?.output_partial) };
  const earlier = await tx.sql
    .selectFrom('attempts')
    .select('output_uuid')
    .where('request_uuid', '=', row.uuid)
    .where('output_uuid', 'is not', null)
    .orderBy('number', 'desc')
    .limit(1)
    .executeTakeFirst();
  return { output_uuid: earlier?.output_uuid ?? null, output_partial: earlier !== undefined };
}

/** A cancelled request is Final before its container has stopped, and gets the log and the output afterwards. */
export async function giveLateResults(tx: Writer, container: ContainerRow): Promise<void> {
  if (!container.log) return;
  const requests = await tx.sql
    .selectFrom('container_requests')
    .selectAll()
    .where('container_uuid', '=', container.uuid)
    .where('state', '=', 'Final')
    .where('log_uuid', 'is', null)
    .execute();
  for (const row of requests)
    await updateRequest(tx, row, {
      log_uuid: await keepLog(tx, row, container.log),
      ...(await outputOfRequest(tx, row, container)),
    });
}
