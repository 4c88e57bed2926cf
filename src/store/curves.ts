import { lastValuesOf, type SavedCurves } from '../model/metrics/curve-set.js';
import type { LastValue } from '../model/metrics/records.js';
import type { Reader, Writer } from './database.js';
import { hasContent } from './manifests.js';

// The curves that have been read from a file of a log or an output. A row is deleted with its collection's manifest. It
// can be computed again, so backups leave it out.

export interface StoredFile {
  hash: string;
  path: string;
}

export const keyOf = ({ hash, path }: StoredFile) => `${hash}/${path}`;

export async function findCurves(db: Reader, { hash, path }: StoredFile): Promise<SavedCurves | undefined> {
  const row = await db.sql
    .selectFrom('curves')
    .select('curves_json')
    .where('portable_data_hash', '=', hash)
    .where('path', '=', path)
    .executeTakeFirst();
  return row && JSON.parse(row.curves_json);
}

/** The last values in these files, by `keyOf`, without reading their points. */
export async function findLastValues(db: Reader, files: StoredFile[]): Promise<Map<string, LastValue[]>> {
  if (files.length === 0) return new Map();
  const rows = await db.sql
    .selectFrom('curves')
    .select(['portable_data_hash as hash', 'path', 'last_values_json'])
    .where('portable_data_hash', 'in', [...new Set(files.map(({ hash }) => hash))])
    .where('path', 'in', [...new Set(files.map(({ path }) => path))])
    .execute();
  return new Map(rows.map((row) => [keyOf(row), JSON.parse(row.last_values_json)]));
}

/** Does nothing if the collection has been deleted since the file was read. */
export async function saveCurves(tx: Writer, { hash, path }: StoredFile, saved: SavedCurves): Promise<void> {
  if (!(await hasContent(tx, hash))) return;
  await tx.sql
    .insertInto('curves')
    .values({
      portable_data_hash: hash,
      path,
      last_values_json: JSON.stringify(lastValuesOf(saved)),
      curves_json: JSON.stringify(saved),
    })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}
