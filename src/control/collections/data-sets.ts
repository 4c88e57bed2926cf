import { isWithin } from '../../model/paths.js';
import type { DataSet } from '../../model/records/records.js';
import { notFound, shown } from '../../model/refusal.js';
import type { HostMount } from '../../model/requests/mounts.js';
import type { Reader, Writer } from '../../store/database.js';
import { updateContainer } from '../containers/rows.js';

export function listDataSets(db: Reader): Promise<DataSet[]> {
  return db.sql.selectFrom('data_sets').selectAll().orderBy('folder').execute();
}

const holds = (folder: string, { name, path }: HostMount) => (path ? isWithin(path, folder) : name === folder);

/** The data sets that a mount lies in. They may be nested. */
export const dataSetsAbove = (mount: HostMount, all: readonly DataSet[]) =>
  all.filter(({ folder }) => holds(folder, mount));

/** What stands for a mount's content in a reuse key. It changes with any data set above the mount, or inside it. */
export function versionOf(mount: HostMount, all: readonly DataSet[]): string | undefined {
  if (dataSetsAbove(mount, all).length === 0) return undefined;
  const related = all.filter(({ folder }) => overlaps(folder, mount));
  return related.length === 1 ? related[0]?.version : JSON.stringify(related.map((one) => [one.folder, one.version]));
}

const overlaps = (folder: string, mount: HostMount) =>
  holds(folder, mount) || (mount.path !== undefined && isWithin(folder, mount.path));

export async function setDataSet(tx: Writer, folder: string, version: string): Promise<DataSet> {
  const before = await tx.sql.selectFrom('data_sets').selectAll().where('folder', '=', folder).executeTakeFirst();
  if (before?.version === version) return before;
  if (before) await removeDataSet(tx, folder);
  const row = { folder, version, modified_at: tx.now() };
  await tx.sql.insertInto('data_sets').values(row).execute();
  return row;
}

/** A job that has not ended may read some of the next version, so its result stands for neither. */
export async function removeDataSet(tx: Writer, folder: string): Promise<DataSet> {
  const row = await tx.sql.deleteFrom('data_sets').where('folder', '=', folder).returningAll().executeTakeFirst();
  if (!row) throw notFound(`there is no data set ${shown(folder)}`);
  const unfinished = await tx.sql
    .selectFrom('containers')
    .select(['uuid', 'state', 'mounts'])
    .where('state', 'in', ['Queued', 'Locked', 'Running'])
    .where('reusable', '=', true)
    .where((eb) => eb(eb.cast<string>('mounts', 'text'), 'like', '%"version"%'))
    .execute();
  for (const container of unfinished) {
    if (Object.values(container.mounts).some((mount) => mount.kind === 'host' && overlaps(folder, mount)))
      await updateContainer(tx, container, { reusable: false });
  }
  return row;
}
