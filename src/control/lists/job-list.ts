import { type Expression, type ExpressionBuilder, type SelectQueryBuilder, type SqlBool, sql } from 'kysely';
import type { JobList, JobListQuery } from '../../model/records/job-list.js';
import { OUTCOMES } from '../../model/requests/states.js';
import { timestamp } from '../../model/time.js';
import type { Database } from '../../store/database.js';
import type { Tables } from '../../store/tables.js';
import { hasStatus, ranOn } from '../requests/status-filter.js';
import type { Actor } from '../users/users.js';
import { opaque, visibleBatches } from '../users/visibility.js';
import { type Entry, jobRowsOf, requestsOnRunners, type Search, searchOf } from './job-rows.js';

// Jobs outside batches and batches are paged apart, each along its own index, and then merged. So the cost of a page
// does not grow with the size of the sweeps that lie between its rows.

/** A shorter word would end some uuid by chance. */
const MIN_UUID_END = 7;

/** One page of the actor's jobs, newest first, with each batch as one row. */
export async function listJobs(db: Database, actor: Actor, query: JobListQuery): Promise<JobList> {
  const search = searchOf(db, actor);
  const owner = await ownerFor(db, actor, query.user);
  if (owner === null) return { items: [], older: null, newer: null };

  const { before, after, limit } = query;
  const found = await entriesOf(db, search, actor, owner, query);
  // The way back ends on the first page, which is always a full one.
  if (after && found.length <= limit) return listJobs(db, actor, { ...query, after: undefined });

  found.sort((a, b) => (cursorOf(a) < cursorOf(b) ? 1 : -1));
  const page = after ? found.slice(-limit) : found.slice(0, limit);
  const [first, last] = [page[0] ?? before, page.at(-1)];
  return {
    items: await jobRowsOf(db, search, page),
    older: last && (after || found.length > limit) ? cursorOf(last) : null,
    newer: first && (after || before) ? cursorOf(first) : null,
  };
}

const cursorOf = ({ created_at, uuid }: Entry) => `${created_at}_${uuid}`;

/** Whose jobs are listed. Undefined is everybody's, and null is nobody's. */
async function ownerFor(db: Database, actor: Actor, username: string | undefined) {
  if (!username) return actor.is_admin ? undefined : actor.uuid;
  if (!actor.is_admin) return username === actor.username ? actor.uuid : null;
  const user = await db.sql.selectFrom('users').select('uuid').where('username', '=', username).executeTakeFirst();
  return user?.uuid ?? null;
}

/** The page's entries and, if there are any, some beyond it. */
async function entriesOf(db: Database, search: Search, actor: Actor, owner: string | undefined, query: JobListQuery) {
  const words = query.q?.split(/\s+/).filter(Boolean) ?? [];
  const isOwn = owner ? [sql<SqlBool>`owner_uuid = ${owner}`] : [];
  const requests = db.sql.selectFrom('container_requests').select(['uuid', 'created_at']);
  const page = (rows: typeof requests) => search(paged(rows, query));
  const jobs = (rows: typeof requests) =>
    page(rows.where((eb) => opaque(eb.and([...isOwn, ...stateFilters(eb, query), ...words.map(requestHas)]))));
  if (query.batch) return jobs(requests.where('batch_uuid', '=', query.batch));

  const inBatchName = (word: string) => nameHas(sql`batches.name`, sql`batches.uuid`, word);
  const matchingJob = db.sql
    .selectFrom('container_requests')
    .select(sql.lit(1).as('found'))
    .where(sql<SqlBool>`batch_uuid = batches.uuid`)
    .where((eb) =>
      opaque(
        eb.and([...stateFilters(eb, query), ...words.map((word) => eb.or([inBatchName(word), requestHas(word)]))]),
      ),
    )
    // This order keeps both databases on the index `requests_in_batches`.
    .orderBy('owner_uuid')
    .limit(sql.lit(1));
  const batches = visibleBatches(db, actor)
    .select(['uuid', 'created_at'])
    .$if(query.status === 'running' || query.status === 'starting', (rows) =>
      rows.where('uuid', 'in', requestsOnRunners(db).select('batch_uuid')),
    )
    .where((eb) => opaque(eb.and([...isOwn, sql<SqlBool>`${matchingJob} = 1`])));

  const foreign = owner ? await search(batchesOnBehalfOf(db, owner).limit(1)) : [];
  return [
    ...(await jobs(requests.where('batch_uuid', 'is', null))),
    // Both tables have the two columns that paging reads.
    ...(await page(batches as unknown as typeof requests)),
    ...(owner && foreign.length > 0
      ? await jobs(requests.where('batch_uuid', 'in', batchesOnBehalfOf(db, owner)))
      : []),
  ];
}

function paged<Row>(
  rows: SelectQueryBuilder<Tables, 'container_requests', Row>,
  { before, after, since, limit }: JobListQuery,
) {
  const beyond = (operator: '<' | '>', { created_at, uuid }: Entry) =>
    sql<SqlBool>`(created_at, uuid) ${sql.raw(operator)} (${created_at}, ${uuid})`;
  if (before) rows = rows.where(beyond('<', before));
  if (after) rows = rows.where(beyond('>', after));
  if (since) rows = rows.where('created_at', '>=', timestamp(Math.max(Date.now() - Math.round(since * 1000), 0)));
  const direction = after ? 'asc' : 'desc';
  return rows
    .orderBy('created_at', direction)
    .orderBy('uuid', direction)
    .limit(limit + 1);
}

function stateFilters(eb: ExpressionBuilder<Tables, 'container_requests'>, { status, runner }: JobListQuery) {
  const isUnfinished = status && !OUTCOMES.some((outcome) => outcome === status);
  return [
    // The outcome is in the indexes, so a finished job is ruled out without a read of its row.
    ...(isUnfinished ? [eb('outcome', 'is', null)] : []),
    ...(status && status !== 'unfinished' ? [hasStatus(eb, status)] : []),
    ...(runner ? [ranOn(eb, runner)] : []),
  ];
}

const escaped = (word: string) => word.replace(/[\\%_]/g, '\\$&');

const contains = (text: Expression<unknown>, word: string) =>
  sql<SqlBool>`lower(${text}) like lower(${`%${escaped(word)}%`}) escape '\\'`;

function nameHas(name: Expression<unknown>, uuid: Expression<unknown>, word: string) {
  return word.length >= MIN_UUID_END && /^[0-9a-z-]+$/.test(word)
    ? sql<SqlBool>`(${contains(name, word)} or ${uuid} like ${`%${word}`})`
    : contains(name, word);
}

function requestHas(word: string) {
  const inName = nameHas(sql`container_requests.name`, sql`container_requests.uuid`, word);
  // The command is stored as JSON.
  const inCommand = contains(sql`command`, JSON.stringify(word).slice(1, -1));
  return sql<SqlBool>`(${inName} or ${contains(sql`container_image`, word)} or ${inCommand})`;
}

/** An admin's batch may hold a job of another user, who sees that job and not the batch. */
function batchesOnBehalfOf(db: Database, owner: string) {
  const admins = db.sql.selectFrom('users').select('uuid').where('is_admin', '=', true).where('uuid', '!=', owner);
  return db.sql
    .selectFrom('batches')
    .select('uuid')
    .where('owner_uuid', 'in', admins)
    .where(
      sql<SqlBool>`exists (select 1 from container_requests where batch_uuid = batches.uuid and owner_uuid = ${owner})`,
    );
}
