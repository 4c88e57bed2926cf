import type { Reader } from '../../store/database.js';

/** Rejects unless the database answers a query. */
export async function checkDatabase(db: Reader): Promise<void> {
  await db.sql.selectFrom('migrations').select('name').execute();
}
