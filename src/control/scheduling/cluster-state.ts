import type { ClusterState, Holder } from '../../model/scheduling/forecast.js';
import { runLengthOf } from '../../model/scheduling/lengths.js';
import type { RunnerState } from '../../model/scheduling/placement.js';
import type { Account, QueuedContainer } from '../../model/scheduling/queued.js';
import { askUnder, type Sharing } from '../../model/sharing/limits.js';
import type { Reader } from '../../store/database.js';
import { holdersOf } from '../runners/contents.js';
import type { KnownRunner } from '../runners/records.js';
import { accountsOf } from '../sharing/accounts.js';
import { holdEndOf } from '../sharing/unmanaged-rows.js';
import type { QueuedRow } from './queue-heads.js';
import { lengthOf, pastRunsOf } from './run-lengths.js';

/** A holder, with what it is for those who ask why they wait. */
export interface KnownHolder extends Holder {
  kind: 'job' | 'workspace' | 'stopped workspace' | 'unmanaged';
  hasStarted: boolean;
  priority: number;
  gang: string | null;
}

export type KnownState = ClusterState<QueuedRow & QueuedContainer, KnownRunner & RunnerState, KnownHolder>;

/**
 * What the scheduler needs to know for these queued containers. Without `withEnds` it learns only of the running
 * containers that can be preempted, which is enough where no gap can be filled.
 */
export async function clusterStateOf(
  db: Reader,
  queued: readonly QueuedRow[],
  known: readonly KnownRunner[],
  sharing: Sharing,
  { withEnds, withContents }: { withEnds: boolean; withContents: boolean },
): Promise<KnownState> {
  const now = Date.parse(db.now());
  const held = withContents ? await holdersOf(db, [...new Set(queued.flatMap(({ contents }) => contents))]) : [];
  const runners = known.map((runner) => ({
    ...runner,
    holds: new Set(held.filter((row) => row.runner === runner.name).map((row) => row.content_id)),
  }));
  const running = await allocatedContainers(db, withEnds ? 'all' : 'preemptible');
  const users = [...new Set([...queued, ...running].map((container) => container.runtime_user_uuid))];
  const accounts = await accountsOf(db, users, sharing);
  const past = await pastRunsOf(db, withEnds ? [...queued, ...running] : []);
  const limitsOf = (user: string) => (accounts.get(user) as Account).limits;

  const queue = queued.map((row) => {
    const [user, { preemptible = false }] = [row.runtime_user_uuid, row.scheduling_parameters];
    const limits = limitsOf(user);
    return Object.assign(row, {
      user,
      preemptible,
      gpu: askUnder(limits, row.gpu),
      length: lengthOf(row, limits, past),
    });
  });
  const holders = running.map((row): KnownHolder => {
    const { uuid, runner, millicores, ram, disk, milligpus, gpu_uuids, priority, created_at, passed, gang, kill_at } =
      row;
    const startedAt = row.started_at ? Date.parse(row.started_at) : now;
    const stopping = kill_at !== null;
    return {
      uuid,
      runner,
      millicores,
      ram,
      disk,
      milligpus,
      gpu_uuids,
      priority,
      gang,
      startedAt,
      user: row.runtime_user_uuid,
      kind: row.workspace_uuid ? 'workspace' : 'job',
      hasStarted: row.started_at !== null,
      length: stopping
        ? runLengthOf(Date.parse(kill_at) - startedAt, null, [])
        : lengthOf(row, limitsOf(row.runtime_user_uuid), past),
      evictable: row.preemptible
        ? { uuid, runner, millicores, ram, disk, gpu_uuids, priority, created_at, passed, stopping }
        : undefined,
    };
  });
  if (withEnds && known.some(({ gpus }) => gpus.length > 0)) holders.push(...(await gpuHolds(db, now)));
  return { now, queue, runners, accounts, holders };
}

/** A container that only stores its files has an empty allocation, and holds nothing. */
export function allocatedContainers(db: Reader, which: 'all' | 'preemptible') {
  return db.sql
    .selectFrom('allocations')
    .innerJoin('containers', 'uuid', 'container_uuid')
    .select(['uuid', 'allocations.runner', 'allocations.millicores', 'allocations.ram', 'preemptible', 'passed'])
    .select(['priority', 'created_at', 'started_at', 'kill_at', 'gpu_uuids', 'milligpus', 'gang', 'workspace_uuid'])
    .select(['runtime_user_uuid', 'scheduling_parameters', 'likeness', 'allocations.disk'])
    .where('allocations.millicores', '>', 0)
    .$if(which === 'preemptible', (rows) => rows.where('preemptible', '=', true))
    .execute();
}

/** The GPUs that stopped workspaces and unmanaged containers hold. */
async function gpuHolds(db: Reader, now: number): Promise<KnownHolder[]> {
  const rows = await db.sql
    .selectFrom('guests')
    .leftJoin('users', 'users.username', 'guests.username')
    .selectAll('guests')
    .select('users.uuid as user_uuid')
    .where('holding', '=', true)
    .execute();
  const holds: KnownHolder[] = [];
  for (const row of rows) {
    const { uuid, runner, gpu_uuids, milligpus } = row;
    const end = row.stopped_at && !row.started_at && !row.booked_by ? await holdEndOf(db, row) : null;
    holds.push({
      ...{ uuid, runner, gpu_uuids, milligpus, millicores: 0, ram: 0, priority: 0, gang: null },
      user: row.user_uuid ?? row.username,
      kind: row.type === 'workspace' ? 'stopped workspace' : 'unmanaged',
      hasStarted: false,
      startedAt: now,
      length: runLengthOf(end ? Math.max(Date.parse(end) - now, 0) : null, null, []),
      evictable: undefined,
    });
  }
  return holds;
}
