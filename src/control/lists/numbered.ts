import { gpuAskOf } from '../../model/gpus/devices.js';
import { grant } from '../../model/requests/constraints.js';
import type { Numbered, NumberedPage } from '../../model/requests/numbers.js';
import { statusOf } from '../../model/requests/states.js';
import type { Reader } from '../../store/database.js';
import { rangeOf } from '../requests/numbers.js';
import { sharingOf } from '../sharing/policy.js';
import type { Actor } from '../users/users.js';

export interface NumberedQuery {
  /** Jobs, or whole arrays. Without this and `since`, the unfinished jobs are listed. */
  numbers?: number[] | undefined;
  /** Also those that have ended since this time. */
  since?: string | undefined;
  name?: string | undefined;
  mine: boolean;
  usage: boolean;
  after: number;
}

/** More than a job can have nodes, so that a page always holds a whole job. */
const PAGE = 500;
/** The most numbers that one page of a list by time looks through, so that a rare match holds up nobody. */
const WINDOW = 20_000;

/** Requests that have a number, in its order. Of other users', only the unfinished ones are shown, and only in part. */
export async function listNumbered(db: Reader, actor: Actor, query: NumberedQuery): Promise<NumberedPage> {
  const { numbers, since, name } = query;
  const seesAll = !query.mine && actor.is_admin;
  const seesQueue = !query.mine && name === undefined && (await sharingOf(db)).shared_queue !== false;
  const ranges = numbers && (await rangesOf(db, numbers));
  const after = Math.max(query.after, !numbers && since ? (await lowestSince(db, since)) - 1 : 0);

  const until = !numbers && since ? after + WINDOW : Number.MAX_SAFE_INTEGER;

  const rows = await db.sql
    .selectFrom('container_requests as r')
    .innerJoin('users', 'users.uuid', 'r.owner_uuid')
    .leftJoin('containers as c', 'c.uuid', 'r.container_uuid')
    .select([
      'r.uuid',
      'r.owner_uuid',
      'name',
      'properties',
      'job_number',
      'array_number',
      'array_index',
      'array_limit',
    ])
    .select(['r.node_rank', 'username', 'users.account', 'r.state', 'outcome', 'r.failure', 'r.priority', 'r.paused'])
    .select(['r.created_at', 'r.modified_at', 'not_before', 'r.runtime_constraints', 'r.scheduling_parameters'])
    .select(['attached', 'r.waiting_kind', 'c.waiting_kind as queue_kind', 'c.state as container_state', 'c.origin'])
    .select(['c.paused as frozen', 'c.stop', 'c.runner', 'started_at', 'finished_at', 'exit_code', 'container_uuid'])
    .where('job_number', '>', after)
    .where('job_number', '<=', until)
    .where((eb) => {
      const isOpen = eb('outcome', 'is', null);
      const isOwn = eb('r.owner_uuid', '=', actor.uuid);
      return eb.and([
        ...(ranges ? [eb.or(ranges.map(([first, last]) => eb.between('job_number', first, last)))] : []),
        ...(since ? [isOpen.or('r.modified_at', '>=', since)] : ranges ? [] : [isOpen]),
        ...(name === undefined ? [] : [eb('name', '=', name)]),
        ...(seesAll ? [] : [seesQueue ? isOwn.or(isOpen) : isOwn]),
      ]);
    })
    .orderBy('job_number')
    .limit(PAGE + 1)
    .execute();
  const cutAt = rows[PAGE]?.job_number;
  const page = rows.filter(({ job_number }) => job_number !== cutAt);
  const usage = query.usage
    ? await usageOf(
        db,
        page.flatMap((row) => row.container_uuid ?? []),
      )
    : undefined;

  const items = page.map((row): Numbered => {
    const isShown = actor.is_admin || row.owner_uuid === actor.uuid;
    // Between two attempts, the last container says nothing of the job.
    const last = row.attached || row.outcome ? row : undefined;
    const container = row.attached &&
      row.container_state && { state: row.container_state, paused: Boolean(row.frozen) };
    const { vcpus, ram } = grant(row.runtime_constraints, db.policy.defaults);
    const { job_number, array_number, array_index, array_limit, node_rank, account, outcome, priority } = row;
    return {
      ...{ job_number: Number(job_number), array_number: Number(array_number), array_index, array_limit, node_rank },
      ...{ account, outcome, priority, vcpus, ram },
      uuid: isShown ? row.uuid : null,
      name: isShown ? row.name : null,
      properties: isShown ? row.properties : {},
      user: row.username,
      status: statusOf(row, container || undefined),
      failure_kind: row.failure?.kind ?? null,
      waiting_kind: row.waiting_kind ?? last?.queue_kind ?? null,
      created_at: row.created_at,
      modified_at: row.modified_at,
      not_before: row.not_before,
      gpus: gpuAskOf(row.runtime_constraints.gpu)?.device_count ?? 0,
      time_limit: row.scheduling_parameters.max_run_time || null,
      partitions: row.scheduling_parameters.partitions ?? [],
      attempt: (row.origin?.attempt ?? 0) + Number(!last),
      container_state: last?.container_state ?? null,
      stopping: Boolean(last?.stop && !last.finished_at),
      runner: last?.runner ?? null,
      started_at: last?.started_at ?? null,
      finished_at: last?.finished_at ?? null,
      exit_code: last?.exit_code ?? null,
      ...(isShown && usage?.get(String(row.container_uuid))),
    };
  });
  return { items, next: cutAt ? (page.at(-1)?.job_number ?? cutAt) : await cursorBeyond(db, until) };
}

async function cursorBeyond(db: Reader, number: number): Promise<number | null> {
  const later = db.sql.selectFrom('container_requests').select('job_number').where('job_number', '>', number);
  const next = await later.orderBy('job_number').limit(1).executeTakeFirst();
  return next ? Number(next.job_number) - 1 : null;
}

/** The first number of an array stands for all of it. */
async function rangesOf(db: Reader, numbers: number[]): Promise<[number, number][]> {
  const ranges: [number, number][] = [];
  for (const number of numbers) {
    const range = await rangeOf(db, number);
    ranges.push([number, range?.first_number === number ? range.last_number : number]);
  }
  return ranges;
}

/** Keeps a list of the latest jobs from reading all the older ones. */
async function lowestSince(db: Reader, since: string): Promise<number> {
  const numbered = db.sql.selectFrom('container_requests').where('job_number', 'is not', null);
  // The sum keeps the database from walking the numbers' own index for the minimum.
  const lowest = numbered.select((eb) => eb.fn.min<number | null>(eb('job_number', '+', 0)).as('lowest'));
  const found = [
    await lowest.where('modified_at', '>=', since).executeTakeFirst(),
    await lowest.where('outcome', 'is', null).executeTakeFirst(),
  ];
  return Math.min(Number.MAX_SAFE_INTEGER - WINDOW, ...found.flatMap((row) => (row?.lowest ? Number(row.lowest) : [])));
}

async function usageOf(db: Reader, uuids: string[]) {
  if (uuids.length === 0) return undefined;
  const rows = await db.sql
    .selectFrom('readings')
    .select(({ fn }) => ['container_uuid', fn.max('peak_ram').as('peak'), fn.max('cpu_seconds').as('cpu')])
    .where('container_uuid', 'in', uuids)
    .groupBy('container_uuid')
    .execute();
  return new Map(
    rows.map((row) => [row.container_uuid, { peak_ram: row.peak && Number(row.peak), cpu_seconds: Number(row.cpu) }]),
  );
}
