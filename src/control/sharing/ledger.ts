import type { Gpu } from '../../model/gpus/unmanaged.js';
import type { Reader, Writer } from '../../store/database.js';
import type { Actor } from '../users/users.js';

/** Books GPUs for a holder. The table's primary key refuses a device that is already held. */
export async function holdGpus(
  tx: Writer,
  holder_uuid: string,
  runner: string,
  gpus: readonly string[],
  user: string,
): Promise<void> {
  if (gpus.length === 0) return;
  await tx.sql
    .insertInto('gpu_holds')
    .values(gpus.map((gpu_uuid) => ({ gpu_uuid, runner, holder_uuid })))
    .execute();
  tx.record({ type: 'gpu.allocated', user, holder: holder_uuid, runner, gpus: [...gpus] });
}

export async function freeGpus(tx: Writer, holder: string, user: string): Promise<void> {
  const freed = await tx.sql.deleteFrom('gpu_holds').where('holder_uuid', '=', holder).returningAll().execute();
  if (freed[0])
    tx.record({
      type: 'gpu.released',
      user,
      holder,
      runner: freed[0].runner,
      gpus: freed.map(({ gpu_uuid }) => gpu_uuid),
    });
}

/**
 * Who holds each device. An unmanaged container that bypassed the Docker wrapper has no booking, so a device can have
 * several holders.
 */
export async function gpuHolders(db: Reader): Promise<Map<string, Set<string>>> {
  const booked = await db.sql.selectFrom('gpu_holds').select(['gpu_uuid', 'holder_uuid']).execute();
  const unmanaged = await db.sql
    .selectFrom('guests')
    .select(['uuid', 'gpu_uuids'])
    .where('holding', '=', true)
    .execute();
  const holders = new Map<string, Set<string>>();
  const add = (gpu: string, holder: string) => holders.set(gpu, (holders.get(gpu) ?? new Set()).add(holder));
  for (const { gpu_uuid, holder_uuid } of booked) add(gpu_uuid, holder_uuid);
  for (const { uuid, gpu_uuids } of unmanaged) for (const gpu of gpu_uuids) add(gpu, uuid);
  return holders;
}

/**
 * Every device with its holders. Everybody sees the holding user, but only that user and admins see the container's
 * name.
 */
export async function gpuMap(db: Reader, actor: Pick<Actor, 'username' | 'is_admin'>): Promise<Gpu[]> {
  const holders = await gpuHolders(db);
  const jobs = await db.sql
    .selectFrom('containers')
    .innerJoin('users', 'users.uuid', 'runtime_user_uuid')
    .select([
      'containers.uuid',
      'username',
      'state',
      'paused',
      'runtime_status',
      'warnings',
      'image_name',
      'workspace_uuid',
    ])
    .where('containers.uuid', 'in', db.sql.selectFrom('gpu_holds').select('holder_uuid'))
    .execute();
  const unmanaged = await db.sql.selectFrom('guests').selectAll().where('holding', '=', true).execute();
  const all = [
    ...jobs.map(
      ({ uuid, username: user, state, paused, runtime_status, warnings, image_name: name, workspace_uuid }) => ({
        ...{ uuid, user, name, type: workspace_uuid ? 'workspace' : 'job', warning: runtime_status.warning ?? null },
        warning_kind: warnings.at(-1)?.kind ?? null,
        state: paused ? 'paused' : state === 'Locked' ? 'starting' : 'running',
      }),
    ),
    ...unmanaged.map(({ uuid, username: user, name, type, warning, warning_kind, started_at, stopped_at }) => ({
      ...{ uuid, user, name, type, warning, warning_kind },
      state: started_at ? 'running' : stopped_at ? 'stopped' : 'booked',
    })),
  ].map((holder) => (actor.is_admin || holder.user === actor.username ? holder : { ...holder, name: null }));
  const runners = await db.sql
    .selectFrom('runners')
    .select(['name', 'gpus', 'gpu_problem', 'presence'])
    .orderBy('name')
    .execute();
  return runners.flatMap(({ name: runner, gpus, gpu_problem, presence }) =>
    gpus.map(({ uuid, label, model, profile, memory }) => ({
      ...{ runner, label, uuid, model, profile, memory },
      problem: presence === 'present' ? gpu_problem : `its runner is ${presence}`,
      holders: all.filter((holder) => holders.get(uuid)?.has(holder.uuid)),
    })),
  );
}
