import type { RunnerIdentity, RunnerReport } from '../model/assignment.js';
import type { RunnerState } from '../model/scheduler.js';
import type { Reader, Writer } from './database.js';
import type { RunnerRow } from './tables.js';

/** A runner has no room until it has reported what it has. */
export async function addRunner(tx: Writer, name: string): Promise<RunnerRow> {
  const known = await tx.sql.selectFrom('runners').selectAll().where('name', '=', name).executeTakeFirst();
  if (known) return known;
  const runner: RunnerRow = {
    uuid: tx.newUuid('runner'),
    name,
    created_at: tx.now(),
    millicores: 0,
    ram: 0,
    booked_millicores: 0,
    booked_ram: 0,
    ceiling_millicores: 0,
    ceiling_ram: 0,
    features: [],
    partitions: [],
  };
  await tx.sql.insertInto('runners').values(runner).execute();
  return runner;
}

export async function recordReport(tx: Writer, uuid: string, report: RunnerReport): Promise<RunnerIdentity> {
  const runner = await tx.sql.selectFrom('runners').selectAll().where('uuid', '=', uuid).executeTakeFirstOrThrow();
  const millicores = Math.round(report.vcpus * 1000);
  await tx.sql
    .updateTable('runners')
    .set({
      millicores,
      ram: report.ram,
      features: report.features,
      partitions: report.partitions,
      ceiling_millicores: Math.max(millicores, runner.booked_millicores),
      ceiling_ram: Math.max(report.ram, runner.booked_ram),
    })
    .where('uuid', '=', uuid)
    .execute();
  return { uuid, name: runner.name };
}

export async function workingRunners(db: Reader): Promise<(RunnerState & { uuid: string })[]> {
  const runners = await db.sql.selectFrom('runners').selectAll().where('millicores', '>', 0).orderBy('name').execute();
  return runners.map((runner) => ({
    uuid: runner.uuid,
    name: runner.name,
    features: runner.features,
    partitions: runner.partitions,
    capacity: { millicores: runner.millicores, ram: runner.ram },
    booked: { millicores: runner.booked_millicores, ram: runner.booked_ram },
  }));
}

/** A hint that spares a job the step of syncing its image. The runner still checks before it starts one. */
export async function noteImage(tx: Writer, runner: string, imageId: string): Promise<void> {
  await tx.sql
    .insertInto('runner_images')
    .values({ runner, image_id: imageId, used_at: tx.now() })
    .onConflict((conflict) => conflict.columns(['runner', 'image_id']).doUpdateSet({ used_at: tx.now() }))
    .execute();
}

export async function hasImage(db: Reader, runner: string, imageId: string): Promise<boolean> {
  const noted = db.sql
    .selectFrom('runner_images')
    .selectAll()
    .where('runner', '=', runner)
    .where('image_id', '=', imageId);
  return (await noted.executeTakeFirst()) !== undefined;
}
