import type { Database, Reader } from '../../store/database.js';

const MAX_URLS = 12;

/**
 * Records this control process's URLs for runners. On SQLite there is only one control process, so all older URLs are
 * removed.
 */
export function advertise(db: Database, urls: string[]): Promise<void> {
  return db.write(async (tx) => {
    const stale = tx.sql.deleteFrom('controls');
    await (db.isShared ? stale.where('url', 'in', urls) : stale).execute();
    for (const url of urls.toReversed())
      await tx.sql.insertInto('controls').values({ url, started_at: tx.now() }).execute();
  });
}

export async function controlUrls(db: Reader): Promise<string[]> {
  return (
    await db.sql.selectFrom('controls').select('url').orderBy('started_at', 'desc').limit(MAX_URLS).execute()
  ).map(({ url }) => url);
}
