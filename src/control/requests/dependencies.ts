import { invalid, Refusal } from '../../model/refusal.js';
import type { Failure } from '../../model/requests/failure.js';
import { dependenciesOf } from '../../model/requests/graph.js';
import { type Mounts, mountField } from '../../model/requests/mounts.js';
import { shorten } from '../../model/requests/summary.js';
import type { Waiting } from '../../model/requests/waiting.js';
import { waitingFor } from '../../model/requests/waiting.js';
import { inBatches, type Reader, type Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { lookUp } from '../lists/lookup.js';
import type { Actor } from '../users/users.js';
import { wakeRequest } from './rows.js';

/** Turns the names of other requests into uuids, and lists all of them in `after`. `siblings` is the request's batch. */
export async function withDependencyUuids(
  db: Reader,
  owner: Actor,
  request: { after: string[]; mounts: Mounts },
  siblings: ReadonlyMap<string, string> = new Map(),
): Promise<{ after: string[]; mounts: Mounts }> {
  const uuids = new Map<string, string>();
  async function uuidOf(id: string, field: string): Promise<string> {
    try {
      uuids.set(id, uuids.get(id) ?? siblings.get(id) ?? (await lookUp(db, owner, id, ['request'])));
      return uuids.get(id) as string;
    } catch (error) {
      throw error instanceof Refusal ? invalid(`${field}: ${error.message}`) : error;
    }
  }
  const after = [];
  for (const id of request.after) after.push(await uuidOf(id, 'after'));
  const mounts = { ...request.mounts };
  for (const [target, mount] of Object.entries(mounts)) {
    if (mount.kind === 'output')
      mounts[target] = { ...mount, request: await uuidOf(mount.request, mountField(target)) };
  }
  return { after: dependenciesOf({ after, mounts }), mounts };
}

/** A request may wait only for older ones, so no edit of a draft can close a circle. */
export async function saveDependencies(tx: Writer, { uuid, after, created_at }: RequestRow): Promise<void> {
  for (const batch of inBatches(after)) {
    const younger = await tx.sql
      .selectFrom('container_requests')
      .select('uuid')
      .where('uuid', 'in', batch)
      .where('created_at', '>=', created_at)
      .executeTakeFirst();
    if (younger) throw invalid(`after: a request can wait only for older ones, and ${younger.uuid} is not`);
    await tx.sql
      .insertInto('dependencies')
      .values(batch.map((needed_uuid) => ({ request_uuid: uuid, needed_uuid })))
      .execute();
  }
}

export async function dropDependencies(tx: Writer, uuid: string): Promise<void> {
  await tx.sql.deleteFrom('dependencies').where('request_uuid', '=', uuid).execute();
}

/**
 * The waiting reason or the failure that the request's dependencies cause. Undefined once all of them have succeeded.
 */
export async function upstreamOf(
  db: Reader,
  row: RequestRow,
): Promise<{ waiting: Waiting } | { failure: Failure } | undefined> {
  if (row.after.length === 0) return undefined;
  const open = await db.sql
    .selectFrom('dependencies')
    .innerJoin('container_requests as needed', 'needed.uuid', 'dependencies.needed_uuid')
    .select(['needed.uuid', 'name', 'outcome', 'failure'])
    .where('request_uuid', '=', row.uuid)
    .where((eb) => eb('outcome', 'is', null).or('outcome', '!=', 'succeeded'))
    .orderBy('created_at')
    .execute();
  const first = open.find(({ outcome }) => outcome) ?? open[0];
  if (!first) return undefined;
  const label = first.name ? `"${shorten(first.name, 60)}" (${first.uuid})` : first.uuid;
  if (!first.outcome) return { waiting: waitingFor('dependency', label, open.length - 1) };
  // In a chain of failures, each message names the direct dependency and then the root cause.
  const cause = first.failure?.cause ?? first.failure?.message;
  return {
    failure: {
      kind: 'dependency',
      message: `it needs request ${label}, which ended ${first.outcome}: ${cause}`,
      cause,
    },
  };
}

export async function wakeDependants(tx: Writer, uuid: string): Promise<void> {
  const dependants = await tx.sql
    .selectFrom('dependencies')
    .innerJoin('container_requests as dependant', 'dependant.uuid', 'dependencies.request_uuid')
    .select(['dependant.uuid', 'workflow_id'])
    .where('needed_uuid', '=', uuid)
    .where('state', '!=', 'Final')
    .execute();
  for (const dependant of dependants) await wakeRequest(tx, dependant);
}
