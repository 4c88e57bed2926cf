import { sql } from 'kysely';
import { notFound } from '../../model/refusal.js';
import { planFor } from '../../model/scheduling/forecast.js';
import { keyOf } from '../../model/scheduling/queued.js';
import type { RunnerTimeline, Span, Timeline, TimelineQuery } from '../../model/scheduling/timeline.js';
import { later, timestamp } from '../../model/time.js';
import { inBatches, type Reader } from '../../store/database.js';
import { TimeSlice } from '../../streams/time-slices.js';
import type { Actor } from '../users/users.js';
import { visibleRequests } from '../users/visibility.js';
import { endedSpans, expectedSpans, type GpuSpan, presentSpans } from './gpu-spans.js';
import { namesOfUsers, type Outlook, outlookOf } from './outlook.js';

const HOUR_MS = 3600_000;
/** How many ended containers one call reads. The runners share this evenly, so a busy one hides no other's past. */
const MAX_ENDED = 3000;
const MAX_ENDED_OF_RUNNER = 1000;

const timeOf = (milliseconds: number) => timestamp(Math.round(milliseconds));

/** What each GPU did lately, does now and is expected to do. It shows of other users what the queue shows. */
export async function timelineFor(db: Reader, actor: Actor, query: TimelineQuery): Promise<Timeline> {
  const outlook = await outlookOf(db);
  const named = outlook.state.runners.filter(({ name }) => !query.runner || name === query.runner);
  if (query.runner && named.length === 0) throw notFound(`there is no runner ${query.runner}`);
  const runners = named.filter(({ gpus }) => gpus.length > 0);
  const isHidden = outlook.isPrivate && !actor.is_admin;
  const [now, slice] = [db.now(), new TimeSlice()];
  const limit = Math.min(Math.ceil(MAX_ENDED / runners.length), MAX_ENDED_OF_RUNNER);
  const current = [...(await presentSpans(db, outlook)), ...expectedSpans(outlook)];
  const nameOf = await namesOfUsers(db);

  async function timelineOf({ name, gpus, closed, gpuProblem }: (typeof runners)[number]): Promise<RunnerTimeline> {
    const ended = await endedSpans(db, name, later(now, -query.hours * HOUR_MS), limit);
    // A shared outlook may be a moment old, and still have a container that has ended since.
    const gone = new Set(ended.map(({ uuid }) => uuid));
    const spans = [
      ...ended.filter(({ start, end }) => start !== end),
      ...current.filter(({ runner, uuid }) => runner === name && !gone.has(uuid)),
    ].sort((a, b) => a.start - b.start);
    const reservation = reservationsOf(outlook).get(name);
    const requests = await requestsOf(db, actor, reservation ? [...spans, reservation] : spans);

    /** Undefined if the actor may not see it at all. */
    function ownerOf({ uuid, user, name: own = null }: Pick<GpuSpan, 'uuid' | 'user' | 'name'>) {
      const request = requests.get(uuid);
      const isOwn = user === actor.uuid;
      if (isHidden && !isOwn && !request) return undefined;
      return {
        // A job that the actor shares with another user is shown without that user's name.
        user: isHidden ? actor.username : nameOf(user),
        name: request?.name ?? (isOwn || actor.is_admin ? own : null),
        request_uuid: request?.uuid ?? null,
      };
    }

    const reserver = reservation && ownerOf(reservation);
    return {
      name,
      closed: closed ?? gpuProblem,
      gpus: gpus.map(({ uuid, label, model, profile }) => ({ uuid, label, model, profile })),
      spans: spans.flatMap((span): Span | [] => {
        const owner = ownerOf(span);
        const places = gpus.flatMap(({ uuid }, place) => (span.gpu_uuids.includes(uuid) ? place : []));
        if (!owner || places.length === 0) return [];
        const { kind, state, start, end } = span;
        // The uuid of another user's container is private too.
        const id = db.keyed('span', span.uuid).slice(0, 12);
        return { id, ...owner, kind, state, gpus: places, start: timeOf(start), end: end ? timeOf(end) : null };
      }),
      reservation: reserver ? { ...reserver, at: reservation.at ? timeOf(reservation.at) : null } : null,
      cut_at: ended.length >= limit ? timeOf(Number(ended.at(-1)?.end)) : null,
    };
  }

  const timelines: RunnerTimeline[] = [];
  for (const runner of runners) {
    await slice.yieldIfOver();
    timelines.push(await timelineOf(runner));
  }
  return { now, private: isHidden, runners: timelines };
}

type Reservations = Map<string, { uuid: string; user: string; at: number | null }>;
const reservations = new WeakMap<Outlook, Reservations>();

/** By runner. Reservations are not stored, so this takes a scheduling pass, once for each outlook. */
function reservationsOf(outlook: Outlook): Reservations {
  const known = reservations.get(outlook);
  if (known) return known;
  const jobs = new Map(outlook.state.queue.map((container) => [keyOf([container]), container]));
  const found: Reservations = new Map();
  for (const { job, runner, at } of planFor(outlook.state).reservations) {
    const container = jobs.get(job);
    if (container) found.set(runner, { uuid: container.uuid, user: container.user, at });
  }
  reservations.set(outlook, found);
  return found;
}

/** By container, a request that the actor may read and that made an attempt in it. */
async function requestsOf(db: Reader, actor: Actor, containers: readonly { uuid: string }[]) {
  // One is enough, and a result may have been reused thousands of times.
  const first = visibleRequests(db, actor)
    .innerJoin('attempts', 'attempts.request_uuid', 'container_requests.uuid')
    .select('container_requests.uuid')
    .where('attempts.container_uuid', '=', sql.ref<string>('c.uuid'))
    .limit(1);
  const found = new Map<string, { uuid: string; name: string | null }>();
  for (const batch of inBatches(containers.map(({ uuid }) => uuid))) {
    const rows = await db.sql
      .selectFrom('containers as c')
      .innerJoin('container_requests as r', (join) => join.on('r.uuid', '=', first))
      .select(['c.uuid as container', 'r.uuid', 'r.name'])
      .where('c.uuid', 'in', batch)
      .execute();
    for (const { container, ...request } of rows) found.set(container, request);
  }
  return found;
}
