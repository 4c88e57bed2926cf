import { platformsIn } from '../../model/scheduling/needs.js';
import type { Reader } from '../../store/database.js';
import { queryOf } from '../../store/query-by-key.js';

/** Most runners are alike, so a large cluster has few of these. */
const featureLists = queryOf(['runners'], (sql) =>
  sql.selectFrom('runners').select('features').distinct().where('millicores', '>', 0),
);

const platformLists = async (db: Reader) => (await featureLists(db)).map(({ features }) => platformsIn(features));

/** The platforms of each runner that has reported, its own first. A runner of release 0.1 names none. */
export async function runnerPlatforms(db: Reader): Promise<Map<string, string[]>> {
  const runners = await db.sql.selectFrom('runners').select(['name', 'features']).where('millicores', '>', 0).execute();
  return new Map(runners.map(({ name, features }) => [name, platformsIn(features)]));
}

export async function hasMixedPlatforms(db: Reader): Promise<boolean> {
  return new Set((await platformLists(db)).flatMap(([own]) => own ?? [])).size > 1;
}

/** Whether a job can be placed by its platform without shutting out a runner that names none. */
export async function allNamePlatforms(db: Reader): Promise<boolean> {
  const offered = await platformLists(db);
  return offered.length > 0 && offered.every((platforms) => platforms.length > 0);
}
