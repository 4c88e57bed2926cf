import { type SqlBool, sql } from 'kysely';
import { expectedEndOf } from '../../model/scheduling/forecast.js';
import { keyOf } from '../../model/scheduling/queued.js';
import type { Span } from '../../model/scheduling/timeline.js';
import type { Reader } from '../../store/database.js';
import type { Outlook } from './outlook.js';

/** A span before it is shown to anybody. Times are in milliseconds. */
export interface GpuSpan extends Pick<Span, 'kind' | 'state'> {
  uuid: string;
  /** A uuid, or the name of an unmanaged container's owner. */
  user: string;
  /** Only an unmanaged container or a hold has one. A job's name is in its request. */
  name?: string | null;
  runner: string;
  gpu_uuids: readonly string[];
  start: number;
  end: number | null;
}

/** This must match the partial index `containers_with_gpus` word for word. */
const HAS_GPUS = sql<SqlBool>`milligpus > 0`;

const kindOf = ({ workspace_uuid }: { workspace_uuid: string | null }) => (workspace_uuid ? 'workspace' : 'job');

/** The runner's last `limit` containers that have given back their GPUs since a time, the latest first. */
export async function endedSpans(db: Reader, runner: string, since: string, limit: number): Promise<GpuSpan[]> {
  const started = db.sql
    .selectFrom('containers')
    .select(['uuid', 'runtime_user_uuid', 'workspace_uuid', 'gpu_uuids', 'started_at', 'exited_at', 'finished_at'])
    .where(HAS_GPUS)
    .where('runner', '=', runner);
  // A container frees its GPUs at its exit, and is finished only once its files are stored.
  const storing = await started.where('finished_at', 'is', null).where('exited_at', 'is not', null).execute();
  const finished = await started.where('finished_at', '>', since).orderBy('finished_at', 'desc').limit(limit).execute();
  const rows = new Map([...storing, ...finished].map((row) => [row.uuid, row]));
  return [...rows.values()].map((row) => {
    const end = Date.parse(String(row.exited_at ?? row.finished_at));
    const start = row.started_at ? Math.min(Date.parse(row.started_at), end) : end;
    const { uuid, runtime_user_uuid: user, gpu_uuids } = row;
    return { uuid, user, runner, gpu_uuids, kind: kindOf(row), state: 'ended', start, end };
  });
}

/** What has GPUs now, until its expected end. */
export async function presentSpans(db: Reader, { state }: Outlook): Promise<GpuSpan[]> {
  const rows = await db.sql
    .selectFrom('guests')
    .select(['uuid', 'name', 'started_at', 'stopped_at', 'booked_by'])
    .where('holding', '=', true)
    .execute();
  const unmanaged = new Map(rows.map((row) => [row.uuid, row]));
  return state.holders.flatMap((holder): GpuSpan | [] => {
    const { uuid, user, runner, gpu_uuids, kind, startedAt: start } = holder;
    if (gpu_uuids.length === 0) return [];
    const span = { uuid, user, runner, gpu_uuids, start, end: expectedEndOf(holder, state.now) };
    if (kind === 'job' || kind === 'workspace')
      return { ...span, kind, state: holder.hasStarted ? 'running' : 'starting' };
    const row = unmanaged.get(uuid);
    if (!row) return [];
    const since = row.started_at ?? (row.booked_by ? null : row.stopped_at);
    return {
      ...span,
      name: row.name,
      kind: kind === 'unmanaged' ? 'container' : 'workspace',
      state: row.started_at ? 'running' : since ? 'held' : 'allocated',
      start: since ? Date.parse(since) : start,
    };
  });
}

/** Where and when the forecast puts the waiting jobs. */
export function expectedSpans({ state, starts }: Outlook): GpuSpan[] {
  return state.queue.flatMap((container): GpuSpan | [] => {
    const { uuid, user, length } = container;
    const { at: start, nodes = [] } = starts.get(keyOf([container])) ?? {};
    const node = nodes.find((one) => one.uuid === uuid);
    if (!start || !node?.gpu_uuids.length) return [];
    const end = length?.expected ? start + length.expected : null;
    return { ...node, user, kind: kindOf(container), state: 'expected', start, end };
  });
}
