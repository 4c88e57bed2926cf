import { type CompiledQuery, type SqlBool, sql } from 'kysely';
import { gpuAskOf } from '../../model/gpus/devices.js';
import { isUuid } from '../../model/ids.js';
import type { JobRow } from '../../model/records/job-list.js';
import { OUTCOMES, type Outcome, statusOf } from '../../model/requests/states.js';
import { shorten, summaryOf } from '../../model/requests/summary.js';
import type { Database, Reader } from '../../store/database.js';
import { hasStatus } from '../requests/status-filter.js';
import { namesOfUsers } from '../scheduling/outlook.js';
import type { Actor } from '../users/users.js';
import { opaque } from '../users/visibility.js';

/** A request or a batch, as paging finds it. */
export interface Entry {
  uuid: string;
  created_at: string;
}

export type Search = <Row>(query: { compile(): CompiledQuery<Row> }) => Promise<Row[]>;

/** A user chooses how large a sweep or a command is, so the list's queries hold up only that user. */
export const searchOf =
  (db: Database, actor: Actor): Search =>
  (query) =>
    db.search(actor.uuid, query.compile());

const MAX_TITLE = 120;
const MAX_NOTE = 300;
/** A batch's start and GPUs are read from this many of its first jobs, which start first. */
const FIRST_JOBS = 8;

/** The unfinished requests whose containers are on a runner. The cluster's size bounds them, and not the queue's. */
export function requestsOnRunners(db: Reader) {
  const placed = db.sql.selectFrom('containers').select('uuid').where('state', 'in', ['Locked', 'Running']);
  return db.sql
    .selectFrom('container_requests')
    .where('container_uuid', 'in', placed)
    .where(opaque(sql`outcome is null and attached = 1`));
}

/** The rows of entries that the reader may see, in the same order. */
export async function jobRowsOf(db: Database, search: Search, entries: Entry[]): Promise<JobRow[]> {
  const uuids = entries.map(({ uuid }) => uuid);
  const batches = await batchesOf(
    db,
    search,
    uuids.filter((uuid) => isUuid(uuid, 'batch')),
  );
  const nameOf = await namesOfUsers(db);
  const wanted = [...uuids.filter((uuid) => !isUuid(uuid, 'batch')), ...batches.flatMap(({ samples }) => samples)];
  const jobs = new Map((await jobsOf(db, search, wanted)).map((job) => [job.uuid, jobRow(job, nameOf)]));
  const rows = new Map(jobs);
  for (const batch of batches) {
    const samples = batch.samples.flatMap((uuid) => jobs.get(uuid) ?? []);
    const row = batchRow(batch, samples, nameOf(batch.owner_uuid));
    if (row) rows.set(batch.uuid, row);
  }
  return uuids.flatMap((uuid) => rows.get(uuid) ?? []);
}

async function jobsOf(db: Database, search: Search, uuids: string[]) {
  if (uuids.length === 0) return [];
  return search(
    db.sql
      .selectFrom('container_requests as r')
      .leftJoin('containers as c', 'c.uuid', 'r.container_uuid')
      .select(['r.uuid', 'r.owner_uuid', 'r.created_at', 'r.name', 'r.container_image', 'r.runtime_constraints'])
      .select(['r.state', 'r.outcome', 'r.failure', 'r.priority', 'r.paused', 'r.attached', 'r.waiting_reason'])
      .select(['c.state as container_state', 'c.paused as frozen', 'c.waiting_reason as queue_reason', 'c.runner'])
      .select(['c.started_at', 'c.finished_at', 'c.created_at as container_created_at', 'r.modified_at'])
      .select((eb) => eb.case().when('r.name', 'is', null).then(eb.ref('r.command')).end().as('command'))
      .where('r.uuid', 'in', uuids),
  );
}

function jobRow(job: Awaited<ReturnType<typeof jobsOf>>[number], nameOf: (user: string) => string): JobRow {
  const state = job.attached ? job.container_state : null;
  // Between two attempts, the last container says nothing of the job.
  const last = job.attached || job.outcome ? job : undefined;
  const isReused = job.container_created_at !== null && job.container_created_at < job.created_at;
  const note =
    job.waiting_reason ??
    (job.outcome ? job.failure?.message : last?.queue_reason) ??
    (isReused ? 'reused' : last?.runner && `on ${last.runner}`);
  return {
    uuid: job.uuid,
    title: shorten(job.name || summaryOf(job), MAX_TITLE),
    user: nameOf(job.owner_uuid),
    status: statusOf(job, state ? { state, paused: Boolean(job.frozen) } : undefined),
    created_at: job.created_at,
    gpus: gpuAskOf(job.runtime_constraints.gpu)?.device_count ?? 0,
    started_at: last?.started_at ?? null,
    // A cancelled request may leave its container running for another.
    finished_at: last?.finished_at ?? (job.outcome && job.modified_at),
    note: note ? shorten(note, MAX_NOTE) : null,
    progress: null,
  };
}

async function batchesOf(db: Database, search: Search, uuids: string[]) {
  if (uuids.length === 0) return [];
  // With an equality PostgreSQL would walk all requests by age, in the hope of meeting one of a large batch soon.
  const inOrder = db.sql
    .selectFrom('container_requests')
    .select('uuid')
    .where(sql<SqlBool>`batch_uuid between batches.uuid and batches.uuid`)
    .orderBy('batch_uuid')
    .orderBy('created_at');
  const first = sql`(select string_agg(uuid, ' ') from ${inOrder.limit(sql.lit(FIRST_JOBS))} as first_jobs)`;
  const batches = await search(
    db.sql
      .selectFrom('batches')
      .select(['uuid', 'name', 'owner_uuid', 'created_at', first.$castTo<string | null>().as('first_jobs')])
      .where('uuid', 'in', uuids),
  );
  const counts = await search(
    db.sql
      .selectFrom('container_requests')
      .select(['batch_uuid', 'outcome'])
      .select(({ fn }) => [fn.countAll<number>().as('jobs'), fn.max('modified_at').as('last_change')])
      .where('batch_uuid', 'in', uuids)
      .groupBy(['batch_uuid', 'owner_uuid', 'outcome']),
  );
  const running = await search(
    requestsOnRunners(db)
      .where((eb) => opaque(hasStatus(eb, 'running')))
      .select(({ fn }) => ['batch_uuid', fn.countAll<number>().as('jobs'), fn.min('uuid').as('sample')])
      .groupBy('batch_uuid'),
  );
  const open = counts.flatMap(({ batch_uuid, outcome }) => (outcome ? [] : String(batch_uuid)));
  const next =
    open.length === 0
      ? []
      : await search(
          db.sql
            .selectFrom('batches')
            .select(['uuid', inOrder.where(opaque(sql`outcome is null`)).limit(sql.lit(1)).as('sample')])
            .where('uuid', 'in', open),
        );
  return batches.map(({ first_jobs, ...batch }) => {
    const placed = running.find(({ batch_uuid }) => batch_uuid === batch.uuid);
    const current = placed?.sample ?? next.find(({ uuid }) => uuid === batch.uuid)?.sample;
    return {
      ...batch,
      counts: counts.filter(({ batch_uuid }) => batch_uuid === batch.uuid),
      running: placed?.jobs ?? 0,
      /** The job whose status stands for an unfinished batch: one that runs, or else the next. */
      current,
      samples: [...new Set([...(first_jobs?.split(' ') ?? []), ...(current ? [current] : [])])],
    };
  });
}

/** A finished batch has the first of these that any of its jobs has. */
const WORST_FIRST: Outcome[] = ['failed', 'expired', 'unsatisfied', 'cancelled', 'succeeded'];

function batchRow(
  batch: Awaited<ReturnType<typeof batchesOf>>[number],
  samples: JobRow[],
  user: string,
): JobRow | undefined {
  const { uuid, name, created_at, counts, running } = batch;
  const sum = (rows: typeof counts) => rows.reduce((total, { jobs }) => total + jobs, 0);
  const [total, [first]] = [sum(counts), samples];
  // Slurm's commands submit even one job as a batch.
  if (!first || total === 1) return first;

  const endedAs = (outcome: Outcome) => sum(counts.filter((count) => count.outcome === outcome));
  const ended = Object.fromEntries(OUTCOMES.map((outcome) => [outcome, endedAs(outcome)])) as Record<Outcome, number>;
  const current = samples.find((job) => job.uuid === batch.current);
  // A reused job ran before the batch existed.
  const starts = samples.flatMap(({ started_at }) =>
    started_at && started_at < created_at ? created_at : (started_at ?? []),
  );
  const changes = counts.map(({ last_change }) => last_change);
  return {
    uuid,
    title: name ? shorten(name, MAX_TITLE) : `${first.title} and ${total - 1} more`,
    user,
    status: current?.status ?? WORST_FIRST.find((outcome) => ended[outcome] > 0) ?? first.status,
    created_at,
    gpus: Math.max(...samples.map(({ gpus }) => gpus)),
    started_at: starts.sort()[0] ?? null,
    finished_at: current ? null : (changes.sort().at(-1) ?? null),
    note: running === 0 ? (current?.note ?? null) : null,
    progress: { total, running, ended },
  };
}
