import {
  type Attempt,
  type ContainerRequest,
  type Job,
  publicFields,
  requestRecord,
} from '../../model/records/records.js';
import { statusOf } from '../../model/requests/states.js';
import { inBatches, type Reader, type Sql } from '../../store/database.js';
import { fixedQuery } from '../../store/query-by-key.js';
import type { RequestRow } from '../../store/tables.js';
import { checkpointOf } from '../checkpoints/series.js';
import { containerView, loadContainer } from '../containers/rows.js';

/** Requests as the API shows them: with their attempts, and with their containers' waiting reasons. */
export async function requestViews(db: Reader, rows: readonly RequestRow[]): Promise<ContainerRequest[]> {
  const attempts = new Map<string, Awaited<ReturnType<typeof attemptsOfOne>>>(rows.map(({ uuid }) => [uuid, []]));
  for (const uuids of inBatches([...attempts.keys()])) {
    const found = uuids.length === 1 ? attemptsOfOne(db, uuids[0] as string) : attemptsOf(db.sql, uuids).execute();
    for (const attempt of await found) attempts.get(attempt.request_uuid)?.push(attempt);
  }
  return rows.map((row) => {
    const own = attempts.get(row.uuid) ?? [];
    const container = row.attached ? own.at(-1) : undefined;
    return publicFields(requestRecord, {
      ...row,
      kind: 'arvados#containerRequest',
      output_storage_classes: ['default'],
      // A draft keeps the priority that it was sent with, for the commit.
      priority: row.state === 'Uncommitted' ? null : row.priority,
      status: statusOf(row, container),
      waiting_reason: row.waiting_reason ?? container?.waiting_reason ?? null,
      waiting_kind: row.waiting_kind ?? container?.waiting_kind ?? null,
      attempts: own.map(({ request_uuid, paused, waiting_kind, waiting_reason, ...attempt }): Attempt => attempt),
    });
  });
}

export async function requestView(db: Reader, row: RequestRow): Promise<ContainerRequest> {
  return (await requestViews(db, [row]))[0] as ContainerRequest;
}

export async function jobView(db: Reader, row: RequestRow): Promise<Job> {
  const container = row.container_uuid ? await loadContainer(db, row.container_uuid) : undefined;
  return {
    ...(await requestView(db, row)),
    container: container ? containerView(container) : null,
    checkpoint: await checkpointOf(db, row, container),
  };
}

const attemptsOfOne = fixedQuery((sql, requestUuid: string) => attemptsOf(sql, [requestUuid]));

function attemptsOf(sql: Sql, requestUuids: string[]) {
  return sql
    .selectFrom('attempts')
    .innerJoin('containers', 'containers.uuid', 'attempts.container_uuid')
    .select(['request_uuid', 'container_uuid', 'state', 'exit_code', 'failure', 'reused', 'counted', 'runner'])
    .select(['started_at', 'finished_at', 'paused', 'waiting_kind', 'waiting_reason', 'output_uuid', 'resumed_from'])
    .where('request_uuid', 'in', requestUuids)
    .orderBy('request_uuid')
    .orderBy('number');
}
