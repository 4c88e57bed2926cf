import type { Reader, Writer } from './database.js';

// What each owner stores, kept up to date with every change of a collection so that the scheduler can read it at once.
// `owned_contents` has a row for each content that an owner has in a collection, and `storage_use` has their sum.

/** Call this after a collection of this owner and content was added, changed or deleted. */
export async function recountContent(tx: Writer, owner_uuid: string, portable_data_hash: string): Promise<void> {
  const key = { owner_uuid, portable_data_hash };
  const holders = tx.sql
    .selectFrom('collections')
    .select(['file_size_total as bytes', 'delete_at'])
    .where((eb) => eb.and(key))
    .limit(1);
  const longestKept =
    (await holders.where('delete_at', 'is', null).executeTakeFirst()) ??
    (await holders.where('delete_at', '>', tx.now()).orderBy('delete_at', 'desc').executeTakeFirst());
  const counted = await tx.sql
    .deleteFrom('owned_contents')
    .where((eb) => eb.and(key))
    .returning('bytes')
    .executeTakeFirst();
  if (longestKept)
    await tx.sql
      .insertInto('owned_contents')
      .values({ ...key, ...longestKept })
      .execute();
  const change = (longestKept?.bytes ?? 0) - (counted?.bytes ?? 0);
  if (change === 0) return;
  await tx.sql
    .insertInto('storage_use')
    .values({ owner_uuid, bytes: change })
    .onConflict((conflict) =>
      conflict.column('owner_uuid').doUpdateSet((eb) => ({ bytes: eb('storage_use.bytes', '+', change) })),
    )
    .execute();
}

export async function recountContents(
  tx: Writer,
  rows: readonly { owner_uuid: string; portable_data_hash: string }[],
): Promise<void> {
  const distinct = new Map(rows.map((row) => [`${row.owner_uuid} ${row.portable_data_hash}`, row]));
  for (const row of distinct.values()) await recountContent(tx, row.owner_uuid, row.portable_data_hash);
}

export async function storedBytesOf(db: Reader, ownerUuid: string): Promise<number> {
  const use = db.sql.selectFrom('storage_use').select('bytes').where('owner_uuid', '=', ownerUuid);
  return (await use.executeTakeFirst())?.bytes ?? 0;
}
