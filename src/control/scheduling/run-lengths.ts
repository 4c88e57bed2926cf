import { createHash } from 'node:crypto';
import type { Scheduling } from '../../model/requests/constraints.js';
import { programOf, REMEMBERED_RUNS, type RunLength, runLengthOf } from '../../model/scheduling/lengths.js';
import type { Limits } from '../../model/sharing/limits.js';
import { inBatches, type Reader, type Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';

/** The lengths of the latest runs of each kind of job, in milliseconds, by likeness. */
export type PastRuns = ReadonlyMap<string | null, number[]>;

/** Equal for one user's jobs with the same image name, program, number of GPUs and time limit. */
export function likenessOf(
  user: string,
  image: string,
  command: readonly string[],
  gpus: number,
  { max_run_time }: Scheduling,
): string {
  const traits = [user, image, programOf(command), gpus, max_run_time ?? 0];
  return createHash('sha256').update(JSON.stringify(traits)).digest('hex').slice(0, 24);
}

export async function pastRunsOf(db: Reader, containers: readonly Pick<ContainerRow, 'likeness'>[]): Promise<PastRuns> {
  const runs = new Map<string, number[]>();
  for (const batch of inBatches([...new Set(containers.flatMap(({ likeness }) => likeness ?? []))])) {
    const rows = await db.sql.selectFrom('run_lengths').selectAll().where('likeness', 'in', batch).execute();
    for (const { likeness, lengths } of rows) runs.set(likeness, lengths);
  }
  return runs;
}

/** A job that asks for longer to stop may hold its runner for that much longer. */
function ownLimitOf({ max_run_time, stop_timeout = 0 }: Scheduling): number | null {
  return max_run_time ? (max_run_time + stop_timeout) * 1000 : null;
}

export function lengthOf(
  { likeness, scheduling_parameters }: Pick<ContainerRow, 'likeness' | 'scheduling_parameters'>,
  limits: Pick<Limits, 'max_runtime'> | undefined,
  past: PastRuns,
): RunLength {
  const policyLimit = limits?.max_runtime ? limits.max_runtime * 1000 : null;
  return runLengthOf(ownLimitOf(scheduling_parameters), policyLimit, past.get(likeness) ?? []);
}

/** Remembers how long a container ran, if it did its whole work. A crash in the first minute says nothing of that. */
export async function noteRunLength(tx: Writer, ended: ContainerRow): Promise<void> {
  const { likeness, started_at, exited_at, finished_at, exit_code, failure } = ended;
  const end = exited_at ?? finished_at;
  if (!likeness || !started_at || !end || !(exit_code === 0 || failure?.kind === 'time_limit')) return;
  const earlier = (await pastRunsOf(tx, [ended])).get(likeness) ?? [];
  const lengths = [...earlier, Math.max(Date.parse(end) - Date.parse(started_at), 1)].slice(-REMEMBERED_RUNS);
  await tx.sql
    .insertInto('run_lengths')
    .values({ likeness, lengths })
    .onConflict((conflict) => conflict.column('likeness').doUpdateSet({ lengths }))
    .execute();
}
