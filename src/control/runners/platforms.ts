import { platformsIn } from '../../model/scheduling/needs.js';
import type { Reader } from '../../store/database.js';

/** The platforms of each runner that has reported, its own first. A runner of release 0.1 names none. */
export async function runnerPlatforms(db: Reader): Promise<Map<string, string[]>> {
  const runners = await db.sql.selectFrom('runners').select(['name', 'features']).where('millicores', '>', 0).execute();
  return new Map(runners.map(({ name, features }) => [name, platformsIn(features)]));
}

export async function hasMixedPlatforms(db: Reader): Promise<boolean> {
  return new Set([...(await runnerPlatforms(db)).values()].flatMap(([own]) => own ?? [])).size > 1;
}

/** Whether a job can be placed by its platform without shutting out a runner that names none. */
export async function allNamePlatforms(db: Reader): Promise<boolean> {
  const offered = [...(await runnerPlatforms(db)).values()];
  return offered.length > 0 && offered.every((platforms) => platforms.length > 0);
}
