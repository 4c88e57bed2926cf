import { invalid } from '../../model/refusal.js';
import type { Reader } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { checkPossible } from '../sharing/admission.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { needsOfRequest, possibleRunners } from './check.js';

/** The requests of a multi-node job, by rank. */
export function nodesOf(db: Reader, { batch_uuid }: RequestRow): Promise<RequestRow[]> {
  return db.sql
    .selectFrom('container_requests')
    .selectAll()
    .where('batch_uuid', '=', batch_uuid)
    .orderBy('node_rank')
    .execute();
}

export async function checkNodes(db: Reader, nodes: readonly RequestRow[]): Promise<void> {
  const uuids = new Set(nodes.map(({ uuid }) => uuid));
  if (nodes.some(({ after }) => after.some((uuid) => uuids.has(uuid))))
    throw invalid('after: the nodes of one job start together, so none can wait for another');
  const [owner = '', ...others] = new Set(nodes.map(({ owner_uuid }) => owner_uuid));
  if (others.length > 0) throw invalid('owner_uuid: the nodes of one job have one owner');
  checkPossible(
    nodes.map((node) => needsOfRequest(db, node)),
    (await effectiveLimitsOf(db, owner)).limits,
    await possibleRunners(db),
  );
}
