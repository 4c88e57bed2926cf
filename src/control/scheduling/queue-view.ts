import type { Queue, QueueEntry } from '../../model/records/queue.js';
import { expectedEndOf } from '../../model/scheduling/forecast.js';
import { jobsOf, keyOf } from '../../model/scheduling/queued.js';
import { timestamp } from '../../model/time.js';
import { inBatches, type Reader } from '../../store/database.js';
import type { Actor } from '../users/users.js';
import { visibleRequests } from '../users/visibility.js';
import type { KnownHolder } from './cluster-state.js';
import { namesOfUsers, outlookOf } from './outlook.js';
import { IS_SCHEDULABLE } from './queue-heads.js';

const timeOf = (milliseconds: number | null | undefined) => (milliseconds ? timestamp(Math.round(milliseconds)) : null);

/** Everybody's running jobs, oldest first, and then the queued ones in the order of their expected starts. */
export async function queueFor(db: Reader, actor: Actor): Promise<Queue> {
  const { state, starts, isPrivate } = await outlookOf(db);
  const running = new Map<string, [KnownHolder, ...KnownHolder[]]>();
  for (const holder of state.holders.toSorted((a, b) => a.startedAt - b.startedAt)) {
    const key = holder.gang ?? holder.uuid;
    if (holder.millicores > 0 && !running.get(key)?.push(holder)) running.set(key, [holder]);
  }
  const queued = jobsOf(state.queue);
  const requests = await requestsOn(db, actor, [...state.holders, ...state.queue]);
  const nameOf = await namesOfUsers(db);

  type Node = Pick<KnownHolder, 'uuid' | 'user' | 'priority' | 'millicores' | 'ram'> &
    Partial<Pick<KnownHolder, 'length'>>;
  const common = (nodes: [Node, ...Node[]]) => {
    const [{ uuid, user, priority, length }] = nodes;
    return {
      user: nameOf(user),
      request_uuid: requests.get(uuid)?.uuid ?? null,
      name: requests.get(uuid)?.name ?? null,
      priority,
      nodes: nodes.length,
      vcpus: nodes.reduce((sum, { millicores }) => sum + millicores, 0) / 1000,
      ram: nodes.reduce((sum, { ram }) => sum + ram, 0),
      time_limit: length?.limit ? length.limit / 1000 : null,
    };
  };
  const items = [
    ...[...running.values()].map(
      (nodes): QueueEntry => ({
        ...common(nodes),
        status: nodes[0].hasStarted ? 'running' : 'starting',
        gpus: nodes.reduce((sum, { gpu_uuids }) => sum + gpu_uuids.length, 0),
        runners: [...new Set(nodes.map(({ runner }) => runner))],
        started_at: nodes[0].hasStarted ? timeOf(nodes[0].startedAt) : null,
        expected_end: timeOf(expectedEndOf(nodes[0], state.now)),
        place: null,
        expected_start: null,
      }),
    ),
    ...queued
      .map((nodes): QueueEntry => {
        const { place = null, at, runners = [] } = starts.get(keyOf(nodes)) ?? {};
        const expected = nodes[0].length?.expected;
        return {
          ...common(nodes),
          status: 'queued',
          gpus: nodes.reduce((sum, { gpu }) => sum + (gpu?.device_count ?? 0), 0),
          runners,
          started_at: null,
          expected_end: timeOf(at && expected && at + expected),
          place,
          expected_start: timeOf(at),
        };
      })
      .sort((a, b) => Number(a.place) - Number(b.place)),
  ];

  const isHidden = isPrivate && !actor.is_admin;
  const { total } = await db.sql
    .selectFrom('containers')
    .select((eb) => eb.fn.countAll().as('total'))
    .where(IS_SCHEDULABLE)
    .$if(isHidden, (rows) => rows.where('runtime_user_uuid', '=', actor.uuid))
    .executeTakeFirstOrThrow();
  const listed = state.queue.filter(({ user }) => !isHidden || user === actor.uuid).length;
  return {
    // A job that the actor shares with another user is shown without that user's name.
    items: isHidden
      ? items.filter((item) => item.request_uuid).map((item) => ({ ...item, user: actor.username }))
      : items,
    unlisted: Math.max(Number(total) - listed, 0),
    private: isHidden,
  };
}

/** By container, the oldest request for it that the actor may read. */
async function requestsOn(db: Reader, actor: Actor, containers: readonly { uuid: string }[]) {
  const found = new Map<string | null, { uuid: string; name: string | null }>();
  for (const batch of inBatches(containers.map(({ uuid }) => uuid))) {
    const rows = await visibleRequests(db, actor)
      .select(['uuid', 'name', 'container_uuid'])
      .where('container_uuid', 'in', batch)
      .orderBy('created_at', 'desc')
      .execute();
    for (const row of rows) found.set(row.container_uuid, row);
  }
  return found;
}
