import { FAILED_OUTCOMES, jobName, type Report } from '../../model/notifications/message.js';
import { MAX_NODES } from '../../model/requests/nodes.js';
import type { Outcome } from '../../model/requests/states.js';
import type { Reader } from '../../store/database.js';
import type { RequestRow, SubscriptionRow } from '../../store/tables.js';
import { loadRequest } from '../requests/rows.js';
import { usernameOf } from '../users/users.js';

const MAX_FAILURES_LISTED = 10;

/** `requestUuid` is the subscription's request, or the first of its batch to start. */
export async function startReport(db: Reader, subscription: SubscriptionRow, requestUuid: string): Promise<Report> {
  return (await subjectOf(db, subscription, await loadRequest(db, requestUuid))).report;
}

/** `requestUuid` is the subscription's request, or the last of its batch to end. */
export async function endReport(db: Reader, subscription: SubscriptionRow, requestUuid: string): Promise<Report> {
  const request = await loadRequest(db, requestUuid);
  const { report, isOneRequest } = await subjectOf(db, subscription, request);
  if (!isOneRequest) return { ...report, ...(await summaryOfBatch(db, report.uuid)) };
  const status = request.outcome as Outcome;
  const reused = status === 'succeeded' && !subscription.started_at;
  return { ...report, status, reused, reason: request.failure?.message ?? null };
}

/** A batch of one request, as `berth submit` makes of one file, is reported as that job. */
async function subjectOf(db: Reader, { subject_uuid, user_uuid }: SubscriptionRow, request: RequestRow) {
  const report: Report = {
    kind: 'job',
    uuid: request.uuid,
    name: jobName(request),
    user: await usernameOf(db, user_uuid),
    status: 'started',
    reason: null,
    reused: false,
    linked_uuid: request.uuid,
    counts: null,
    failures: [],
  };
  if (subject_uuid === request.uuid) return { report, isOneRequest: true };
  const batch = await db.sql.selectFrom('batches').select('name').where('uuid', '=', subject_uuid).executeTakeFirst();
  const some = await membersOf(db, subject_uuid).select('uuid').limit(2).execute();
  if (some.length === 1) return { report: { ...report, name: batch?.name || report.name }, isOneRequest: true };
  const name = jobName({ ...request, uuid: subject_uuid, name: batch?.name ?? null });
  const kind: Report['kind'] = request.node_count ? 'job' : 'batch';
  return { report: { ...report, kind, uuid: subject_uuid, name }, isOneRequest: false };
}

async function summaryOfBatch(db: Reader, uuid: string): Promise<Partial<Report>> {
  const tally = await membersOf(db, uuid)
    .select((eb) => ['outcome' as const, eb.fn.countAll().as('count')])
    .groupBy('outcome')
    .orderBy('outcome', 'desc')
    .execute();
  const counts: Report['counts'] = Object.fromEntries(tally.map(({ outcome, count }) => [outcome, Number(count)]));
  const failed = await membersOf(db, uuid)
    .select(['uuid', 'name', 'container_image', 'failure'])
    .where('outcome', 'in', FAILED_OUTCOMES)
    .orderBy('modified_at')
    .limit(MAX_NODES)
    .execute();
  // A node that was stopped because another failed is not the cause, so it comes last.
  const failures = failed
    .toSorted((one, other) => Number(one.failure?.kind === 'peer') - Number(other.failure?.kind === 'peer'))
    .slice(0, MAX_FAILURES_LISTED)
    .map((job) => ({ uuid: job.uuid, name: jobName(job), reason: job.failure?.message ?? '' }));
  const [first] = failures;
  if (first) return { status: 'failed', counts, failures, linked_uuid: first.uuid };
  return { status: counts?.cancelled ? 'cancelled' : 'succeeded', counts };
}

const membersOf = (db: Reader, uuid: string) => db.sql.selectFrom('container_requests').where('batch_uuid', '=', uuid);
