import { invalid } from '../../model/refusal.js';
import type { Reader, Writer } from '../../store/database.js';
import type { RequestRow, Tables } from '../../store/tables.js';

type Range = Tables['job_numbers'];

/** Reserves whole numbers for the user's next requests, and returns the first. */
export async function reserveNumbers(tx: Writer, owner_uuid: string, count: number): Promise<number> {
  const first_number = ((await latestRange(tx).executeTakeFirst())?.last_number ?? 0) + 1;
  await tx.sql
    .insertInto('job_numbers')
    .values({ first_number, last_number: first_number + count - 1, owner_uuid })
    .execute();
  return first_number;
}

const latestRange = (db: Reader) =>
  db.sql.selectFrom('job_numbers').selectAll().orderBy('first_number', 'desc').limit(1);

export async function rangeOf(db: Reader, number: number): Promise<Range | undefined> {
  const range = await latestRange(db).where('first_number', '<=', number).executeTakeFirst();
  return range && number <= range.last_number ? range : undefined;
}

/** Checks that a request uses only its owner's numbers, and returns the first of its own range. */
export async function checkNumbers(db: Reader, row: RequestRow): Promise<number | null> {
  const { job_number: number, wait_for = [], owner_uuid } = row;
  if (!number) {
    if (wait_for.length > 0 || row.array_limit) throw invalid('job_number: is needed for wait_for and array_limit');
    return null;
  }
  const own = await rangeOf(db, number);
  if (own?.owner_uuid !== owner_uuid) throw invalid(`job_number: ${number} is not one that its owner has reserved`);
  for (const { first, last } of wait_for) {
    const range = await rangeOf(db, first);
    if (range?.owner_uuid !== owner_uuid || last > range.last_number)
      throw invalid(`wait_for: ${first} to ${last} is not a job or an array of its owner's`);
    // So no jobs can wait for each other in a circle.
    if (last >= number) throw invalid(`wait_for: a job can wait only for lower numbers, and ${last} is not`);
  }
  return own.first_number;
}
