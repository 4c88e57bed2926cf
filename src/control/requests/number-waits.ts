import type { Failure } from '../../model/requests/failure.js';
import type { NumberWait } from '../../model/requests/numbers.js';
import { type Waiting, waitingFor } from '../../model/requests/waiting.js';
import type { Reader, Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { wakeRequest } from './rows.js';

type Range = Pick<NumberWait, 'first' | 'last'>;

const numberedIn = (db: Reader, { first, last }: Range) =>
  db.sql.selectFrom('container_requests').where('job_number', '>=', first).where('job_number', '<=', last);
const unfinishedIn = (db: Reader, range: Range) => numberedIn(db, range).where('outcome', 'is', null);

export async function saveWaits(tx: Writer, { uuid, wait_for = [] }: RequestRow): Promise<void> {
  const rows = wait_for.map(({ first, last, until }, place) => ({
    ...{ request_uuid: uuid, place },
    ...{ first_number: first, last_number: last, awaited: until },
  }));
  if (rows.length > 0) await tx.sql.insertInto('number_waits').values(rows).execute();
}

/** Whether a job in the range has yet to do what is awaited, or to end. */
async function isOpen(db: Reader, wait: NumberWait): Promise<boolean> {
  const open = unfinishedIn(db, wait)
    .select('uuid')
    .$if(wait.until === 'started', (rows) =>
      rows.where(({ not, exists, selectFrom }) =>
        not(
          exists(
            selectFrom('attempts')
              .innerJoin('containers', 'containers.uuid', 'attempts.container_uuid')
              .select('number')
              .whereRef('request_uuid', '=', 'container_requests.uuid')
              .where('started_at', 'is not', null),
          ),
        ),
      ),
    );
  return (await open.limit(1).executeTakeFirst()) !== undefined;
}

/** The waiting reason or the failure that a request's `wait_for` and `array_limit` cause, if any. */
export async function numberWaitOf(
  db: Reader,
  row: RequestRow,
): Promise<{ waiting: Waiting } | { failure: Failure } | undefined> {
  let waiting: Waiting | undefined;
  for (const wait of row.wait_for) {
    const { first, last, until } = wait;
    const jobs = first === last ? `job ${first}` : `the array ${first}`;
    const open = await isOpen(db, wait);
    if (open) waiting ??= waitingFor('numbered_jobs', jobs, `has ${until === 'failed' ? 'ended' : until}`);
    if (until !== 'succeeded' && (until !== 'failed' || open)) continue;
    const failed = await numberedIn(db, wait)
      .select('outcome')
      .where('outcome', '!=', 'succeeded')
      .limit(1)
      .executeTakeFirst();
    if (until === 'succeeded' && failed)
      return { failure: { kind: 'dependency', message: `it needs ${jobs}, which ended ${failed.outcome}` } };
    if (until === 'failed' && !failed)
      return { failure: { kind: 'dependency', message: `it was to run only if ${jobs} failed, which succeeded` } };
  }
  if (waiting) return { waiting };
  const { array_limit: limit, job_number } = row;
  if (!limit || (await nextInArray(db, row, Number(job_number) - 1)).length < limit) return undefined;
  return { waiting: waitingFor('array_limit', limit) };
}

/** The lowest unfinished numbers of the request's array up to `last`, as many as may run at once. */
async function nextInArray(db: Reader, { array_number, array_limit }: RequestRow, last: number): Promise<number[]> {
  const rows = await unfinishedIn(db, { first: Number(array_number), last })
    .select('job_number')
    .distinct()
    .orderBy('job_number')
    .limit(Number(array_limit))
    .execute();
  return rows.map(({ job_number }) => Number(job_number));
}

/** Call this when a request has become Final. */
export async function afterNumberedEnd(tx: Writer, row: RequestRow): Promise<void> {
  if (!row.job_number) return;
  if (row.wait_for.length > 0) await tx.sql.deleteFrom('number_waits').where('request_uuid', '=', row.uuid).execute();
  await wakeWaiters(tx, row.job_number, ({ until }) => until === 'succeeded' && row.outcome !== 'succeeded');
  if (!row.array_limit) return;
  const first = Number(row.array_number);
  const last = (await nextInArray(tx, row, Number.MAX_SAFE_INTEGER)).at(-1) ?? first;
  const next = unfinishedIn(tx, { first, last })
    .select(['uuid', 'workflow_id'])
    .where('waiting_kind', '=', 'array_limit');
  for (const waiter of await next.where('array_number', '=', first).execute()) await wakeRequest(tx, waiter);
}

/** Wakes those whose wait for a job is decided: an array that waits for another is woken once, and not for each job. */
export async function wakeWaiters(tx: Writer, number: number, hasFailed = (_: NumberWait) => false): Promise<void> {
  const around = tx.sql
    .selectFrom('number_waits')
    .where('last_number', '>=', number)
    .where('first_number', '<=', number);
  const waits = await around
    .select(['first_number as first', 'last_number as last', 'awaited as until'])
    .distinct()
    .execute();
  for (const wait of waits) {
    if (!hasFailed(wait) && (await isOpen(tx, wait))) continue;
    const waiters = around
      .select('request_uuid')
      .where('first_number', '=', wait.first)
      .where('last_number', '=', wait.last)
      .where('awaited', '=', wait.until);
    const blocked = tx.sql
      .selectFrom('container_requests')
      .select(['uuid', 'workflow_id'])
      .where('uuid', 'in', waiters);
    for (const waiter of await blocked.where('blocked', '=', true).execute()) await wakeRequest(tx, waiter);
  }
}
