import { afterProbe, type Duty, dutyFor, newWatch, type Order, type Sample } from '../../model/duties.js';
import { dockerName, isUuid } from '../../model/ids.js';
import type { Standing } from '../../model/limits.js';
import { later } from '../../model/time.js';
import { dispatch } from '../containers/queue.js';
import { reportBreach } from '../containers/reports.js';
import { loadContainer, tellRequests, updateContainer } from '../containers/rows.js';
import type { Writer } from '../database.js';
import type { GuestRow } from '../tables.js';
import { holdEndOf, saveGuest } from './guest-rows.js';
import { sharingOf, userStanding } from './policy.js';

/** How soon a stop or a removal is asked for again, if the guest is still there. */
const AGAIN_MS = 30_000;

/** What the warden has just done. */
export type News = { sample: Sample | null } | { acted: true } | undefined;

/** Moves the policy's timers on for a job or a guest, and says what its warden does next. */
export async function reviewWatched(tx: Writer, uuid: string, news: News): Promise<Order> {
  const order = await (isUuid(uuid, 'container') ? reviewJob(tx, uuid, news) : reviewGuest(tx, uuid, news));
  if (order.next === 'end') await tx.sql.deleteFrom('watches').where('uuid', '=', uuid).execute();
  return order;
}

async function reviewJob(tx: Writer, uuid: string, news: News): Promise<Order> {
  const container = await loadContainer(tx, uuid);
  const { state, stop, started_at, gpu_uuids: gpus, runtime_status } = container;
  if (state !== 'Running' || stop || !started_at) return { next: 'end' };
  const standing = await userStanding(tx, container.runtime_user_uuid);
  const { duty, isWarned } = await advance(tx, uuid, started_at, standing, gpus.length > 0, news);
  const runner = String(container.runner);
  const { warning: shown, ...rest } = runtime_status;
  if (duty.next === 'warn' || (!isWarned && shown?.startsWith('it will be stopped'))) {
    await updateContainer(tx, container, {
      runtime_status: duty.next === 'warn' ? { ...rest, warning: duty.message } : rest,
    });
    await tellRequests(tx, uuid, 'quietly');
  }
  if (duty.next === 'probe') return { next: 'probe', runner, container: dockerName(container), gpus };
  if (duty.next === 'warn') return warn(tx, { uuid, runner, user: standing.user }, duty.message);
  if (duty.next === 'stop') await reportBreach(tx, container, duty.failure);
  return duty.next === 'wait' && duty.until ? duty : { next: 'end' };
}

async function reviewGuest(tx: Writer, uuid: string, news: News): Promise<Order> {
  const guest = await tx.sql.selectFrom('guests').selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!guest?.docker_id) return { next: 'end' };
  if (news && 'acted' in news) return { next: 'wait', until: later(tx.now(), AGAIN_MS) };
  const standing = await userStanding(tx, guest.username);
  const target = { runner: guest.runner, container: guest.docker_id, graceMs: tx.policy.stopGraceMs };
  const about = { user: guest.username, runner: guest.runner, name: guest.name };
  if (!guest.started_at) {
    const until = await afterStop(tx, guest, standing);
    if (until !== 'remove') return { next: 'wait', until };
    tx.record({ type: 'guest.removing', ...about });
    return { next: 'remove', ...target };
  }

  const { duty, isWarned } = await advance(tx, uuid, guest.started_at, standing, true, news);
  const warning = duty.next === 'warn' ? duty.message : isWarned ? guest.warning : null;
  if (warning !== guest.warning) await saveGuest(tx, { ...guest, warning }, true);
  if (duty.next === 'warn') return warn(tx, { uuid, ...about }, duty.message);
  if (duty.next === 'stop') tx.record({ type: 'guest.stopping', ...about, message: duty.failure.message });
  return duty.next === 'wait' ? duty : { next: duty.next, ...target, gpus: guest.gpu_uuids };
}

/** Ends a hold whose time is up. Returns when to look again, or that the container is due to be removed. */
async function afterStop(tx: Writer, guest: GuestRow, { limits, changesAt }: Standing): Promise<string | null> {
  if (guest.booked_by || !guest.stopped_at) return null;
  const holdEnd = guest.holding ? await holdEndOf(tx, guest) : null;
  const now = tx.now();
  if (holdEnd && holdEnd <= now) {
    await saveGuest(tx, guest, true);
    await dispatch(tx);
  }
  const keep = limits.remove_outside_containers ? limits.container_hold_after_stop : null;
  const removeAt = keep === null ? null : later(guest.stopped_at, Math.ceil(keep * 1000));
  if (removeAt && removeAt <= now) return 'remove';
  return [holdEnd, removeAt, changesAt].filter((time) => time !== null && time > now).sort()[0] ?? null;
}

async function advance(
  tx: Writer,
  uuid: string,
  startedAt: string,
  standing: Standing,
  hasGpus: boolean,
  news: News,
): Promise<{ duty: Duty; isWarned: boolean }> {
  const stored = (await tx.sql.selectFrom('watches').select('watch').where('uuid', '=', uuid).executeTakeFirst())
    ?.watch;
  const now = tx.now();
  let watch = stored?.startedAt === startedAt ? stored : newWatch(startedAt);
  if (news && 'sample' in news) watch = afterProbe(watch, news.sample, now);
  const duty = dutyFor(watch, standing, hasGpus, now);
  if (duty.next === 'warn') watch = { ...watch, warnedAt: { ...watch.warnedAt, [duty.limit]: now } };
  await tx.sql
    .insertInto('watches')
    .values({ uuid, watch })
    .onConflict((conflict) => conflict.column('uuid').doUpdateSet({ watch }))
    .execute();
  const { max_runtime, idle_timeout } = standing.limits;
  return {
    duty,
    isWarned: Boolean((max_runtime && watch.warnedAt.time_limit) || (idle_timeout && watch.warnedAt.idle)),
  };
}

async function warn(
  tx: Writer,
  about: { uuid: string; runner: string; user: string; name?: string | null },
  message: string,
): Promise<Order> {
  const { uuid, ...rest } = about;
  tx.record({ type: 'warning', container: uuid, ...rest, message });
  return {
    next: 'warn',
    runner: about.runner,
    user: about.user,
    name: about.name ?? uuid,
    message,
    job: isUuid(uuid, 'container'),
    webhook: Boolean((await sharingOf(tx)).webhook),
  };
}
