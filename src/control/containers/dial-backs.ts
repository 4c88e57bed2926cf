import type { DialBack } from '../../model/runners/sessions.js';
import type { Database } from '../../store/database.js';

const topicOf = (runner: string) => `summonses/${runner}`;

/** Asks a runner to connect back to the API with the container's end of a session. */
export async function requestDialBack(db: Database, runner: string, dialBack: DialBack): Promise<void> {
  await db.sql.insertInto('summonses').values({ id: dialBack.id, runner, summons: dialBack }).execute();
  await db.announce(topicOf(runner));
}

export async function dropDialBack(db: Database, id: string): Promise<void> {
  await db.sql.deleteFrom('summonses').where('id', '=', id).execute();
}

/** Waits until the runner has dial-backs to make, then removes and returns them. Takes none once `signal` has aborted. */
export async function takeDialBacks(db: Database, runner: string, signal: AbortSignal): Promise<DialBack[]> {
  const take = async () =>
    signal.aborted ? [] : db.sql.deleteFrom('summonses').where('runner', '=', runner).returning('summons').execute();
  const rows = await db.changes.until(topicOf(runner), take, ({ length }) => length > 0, signal);
  return rows.map((row) => row.summons);
}
