import { type Attributes, hashOfAttributes, normalAttributes, withoutModes } from '../model/collections/attributes.js';
import { notFound } from '../model/refusal.js';
import type { Reader, Writer } from './database.js';

// Attributes are stored by hash under the manifest that they were checked against, and are deleted with that manifest.

/** Returns their hash. The links are also stored by themselves, since most mounts name only those. */
export async function saveAttributes(
  tx: Writer,
  portable_data_hash: string,
  sent: Attributes | undefined,
): Promise<string | null> {
  for (const version of sent ? [sent, withoutModes(sent)] : []) {
    const [attributes, attributes_hash] = [normalAttributes(version), hashOfAttributes(version)];
    if (!attributes || !attributes_hash) continue;
    await tx.sql
      .insertInto('manifest_attributes')
      .values({ portable_data_hash, attributes_hash, attributes })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
  return hashOfAttributes(sent);
}

export async function getAttributes(
  db: Reader,
  portableDataHash: string,
  hash: string | null | undefined,
): Promise<Attributes | undefined> {
  if (!hash) return undefined;
  const row = await storedUnder(db, portableDataHash)
    .select('attributes')
    .where('attributes_hash', '=', hash)
    .executeTakeFirst();
  if (!row) throw notFound(`collection ${portableDataHash} has no attributes ${hash}`);
  return row.attributes;
}

/** Whether the manifest has these attributes or, without a hash, any. */
export async function hasAttributes(db: Reader, portableDataHash: string, hash?: string): Promise<boolean> {
  const all = storedUnder(db, portableDataHash).select('attributes_hash').limit(1);
  return (await (hash ? all.where('attributes_hash', '=', hash) : all).executeTakeFirst()) !== undefined;
}

function storedUnder(db: Reader, portableDataHash: string) {
  return db.sql.selectFrom('manifest_attributes').where('portable_data_hash', '=', portableDataHash);
}
