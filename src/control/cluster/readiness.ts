import { type Database, type Reader, saveSetting } from '../../store/database.js';
import { LAST_SEEN } from './clock-steps.js';

/** Rejects unless the database answers a query. */
export async function checkDatabase(db: Reader): Promise<void> {
  await db.sql.selectFrom('migrations').select('name').execute();
}

/** Rejects unless the database takes a write. */
export function checkWritable(db: Database): Promise<void> {
  return db.write((tx) => saveSetting(tx, LAST_SEEN, tx.now()));
}

/** Tells an outbox that is stuck from one that is only long. */
export class OutboxProgress {
  /** The outbox as it was when it was last seen to move. */
  #marked: { newest: string; length: number; at: number } | undefined;

  /** For how many milliseconds no waiting message has been delivered. */
  async stuckFor(db: Reader): Promise<number> {
    const marked = this.#marked;
    if (marked && (await outboxUpTo(db, marked.newest)).length >= marked.length) return performance.now() - marked.at;
    const { newest, length } = await outboxUpTo(db);
    this.#marked = newest === null ? undefined : { newest, length, at: performance.now() };
    return 0;
  }
}

async function outboxUpTo(db: Reader, id?: string): Promise<{ newest: string | null; length: number }> {
  const all = db.sql
    .selectFrom('outbox')
    .select(({ fn }) => [fn.max<string | null>('id').as('newest'), fn.countAll<number>().as('length')]);
  return (id ? all.where('id', '<=', id) : all).executeTakeFirstOrThrow();
}
