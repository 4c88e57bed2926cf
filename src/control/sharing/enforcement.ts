import { dockerName, isUuid } from '../../model/ids.js';
import { jobName } from '../../model/notifications/message.js';
import { announcesStop, withWarnings } from '../../model/requests/warnings.js';
import {
  afterProbe,
  type EnforcementAction,
  type EnforcerStep,
  newEnforcerState,
  nextEnforcementAction,
  type Sample,
} from '../../model/sharing/enforcement.js';
import type { EffectiveLimits } from '../../model/sharing/limits.js';
import { addSeconds, later } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow, UnmanagedRow } from '../../store/tables.js';
import { dispatch } from '../containers/queue.js';
import { reportBreach } from '../containers/reports.js';
import { loadContainer, tellRequests, updateContainer } from '../containers/rows.js';
import { effectiveLimitsOf, sharingOf } from './policy.js';
import { holdEndOf, saveUnmanaged } from './unmanaged-rows.js';

/** How soon a stop or a removal is retried, if the unmanaged container is still there. */
const AGAIN_MS = 30_000;

/** The result of the limit enforcer's last action. */
export type News = { sample: Sample | null } | { acted: true } | undefined;

/** Advances the policy's timers for a job or an unmanaged container, and returns the limit enforcer's next step. */
export async function reconcileLimits(tx: Writer, uuid: string, news: News): Promise<EnforcerStep> {
  const step = await (isUuid(uuid, 'container') ? reconcileJob(tx, uuid, news) : reconcileUnmanaged(tx, uuid, news));
  if (step.next === 'end') await tx.sql.deleteFrom('watches').where('uuid', '=', uuid).execute();
  return step;
}

async function reconcileJob(tx: Writer, uuid: string, news: News): Promise<EnforcerStep> {
  const container = await loadContainer(tx, uuid);
  const { state, stop, started_at, gpu_uuids: gpus, warnings } = container;
  if (state !== 'Running' || stop || !started_at || container.exited_at) return { next: 'end' };
  const effective = await effectiveLimitsOf(tx, container.runtime_user_uuid);
  const { action, isWarned } = await advance(tx, uuid, started_at, effective, gpus.length > 0, news);
  const runner = String(container.runner);

  if (action.next === 'warn' || (!isWarned && warnings.some(announcesStop))) {
    const fresh = action.next === 'warn' ? [{ kind: action.limit, message: action.message }] : [];
    await updateContainer(
      tx,
      container,
      withWarnings(container, [...warnings.filter((warning) => !announcesStop(warning)), ...fresh]),
    );
    await tellRequests(tx, uuid, 'quietly');
  }
  if (action.next === 'probe') return { next: 'probe', runner, container: dockerName(container), gpus };
  if (action.next === 'warn')
    return warn(tx, { uuid, runner, user: effective.user, ...(await jobOf(tx, container)) }, action);
  if (action.next === 'stop') await reportBreach(tx, container, action.failure);
  return action.next === 'wait' && action.until ? action : { next: 'end' };
}

async function reconcileUnmanaged(tx: Writer, uuid: string, news: News): Promise<EnforcerStep> {
  const unmanaged = await tx.sql.selectFrom('guests').selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!unmanaged?.docker_id) return { next: 'end' };
  if (news && 'acted' in news) return { next: 'wait', until: later(tx.now(), AGAIN_MS) };
  const effective = await effectiveLimitsOf(tx, unmanaged.username);
  const target = { runner: unmanaged.runner, container: unmanaged.docker_id, graceMs: tx.policy.stopGraceMs };
  const about = { user: unmanaged.username, runner: unmanaged.runner, name: unmanaged.name };
  if (!unmanaged.started_at) {
    const until = await afterStop(tx, unmanaged, effective);
    if (until !== 'remove') return { next: 'wait', until };
    tx.record({ type: 'guest.removing', ...about });
    return { next: 'remove', ...target };
  }

  const { action, isWarned } = await advance(tx, uuid, unmanaged.started_at, effective, true, news);
  const warning = action.next === 'warn' ? action.message : isWarned ? unmanaged.warning : null;
  const warning_kind = action.next === 'warn' ? action.limit : isWarned ? unmanaged.warning_kind : null;
  if (warning !== unmanaged.warning) await saveUnmanaged(tx, { ...unmanaged, warning, warning_kind }, true);
  if (action.next === 'warn') return warn(tx, { uuid, ...about }, action);
  if (action.next === 'stop') tx.record({ type: 'guest.stopping', ...about, message: action.failure.message });
  return action.next === 'wait' ? action : { next: action.next, ...target, gpus: unmanaged.gpu_uuids };
}

/**
 * Ends a stopped container's GPU hold if it has expired. Returns when to check again, or 'remove' if the container is
 * due for removal.
 */
async function afterStop(
  tx: Writer,
  unmanaged: UnmanagedRow,
  { limits, changesAt }: EffectiveLimits,
): Promise<string | null> {
  if (unmanaged.booked_by || !unmanaged.stopped_at) return null;
  const holdEnd = unmanaged.holding ? await holdEndOf(tx, unmanaged) : null;
  const now = tx.now();
  if (holdEnd && holdEnd <= now) {
    await saveUnmanaged(tx, unmanaged, true);
    await dispatch(tx);
  }
  const keep = limits.remove_outside_containers ? limits.container_hold_after_stop : null;
  const removeAt = keep === null ? null : addSeconds(unmanaged.stopped_at, keep);
  if (removeAt && removeAt <= now) return 'remove';
  return [holdEnd, removeAt, changesAt].filter((time) => time !== null && time > now).sort()[0] ?? null;
}

async function advance(
  tx: Writer,
  uuid: string,
  startedAt: string,
  effective: EffectiveLimits,
  hasGpus: boolean,
  news: News,
): Promise<{ action: EnforcementAction; isWarned: boolean }> {
  const stored = (await tx.sql.selectFrom('watches').select('watch').where('uuid', '=', uuid).executeTakeFirst())
    ?.watch;
  const now = tx.now();
  let state = stored?.startedAt === startedAt ? stored : newEnforcerState(startedAt);
  if (news && 'sample' in news) state = afterProbe(state, news.sample, now);
  const action = nextEnforcementAction(state, effective, hasGpus, now);
  if (action.next === 'warn') state = { ...state, warnedAt: { ...state.warnedAt, [action.limit]: now } };
  state = { ...state, wakeAt: action.next === 'wait' ? action.until : null };
  await tx.sql
    .insertInto('watches')
    .values({ uuid, watch: state })
    .onConflict((conflict) => conflict.column('uuid').doUpdateSet({ watch: state }))
    .execute();
  const { max_runtime, idle_timeout } = effective.limits;
  return {
    action,
    isWarned: Boolean((max_runtime && state.warnedAt.time_limit) || (idle_timeout && state.warnedAt.idle)),
  };
}

/** The request of the user who is charged. Other users may share the container, and their names are private. */
async function jobOf(db: Reader, { uuid, runtime_user_uuid }: ContainerRow) {
  const request = await db.sql
    .selectFrom('container_requests')
    .select(['uuid', 'name', 'container_image'])
    .where('container_uuid', '=', uuid)
    .where('attached', '=', true)
    .where('owner_uuid', '=', runtime_user_uuid)
    .orderBy('created_at')
    .executeTakeFirst();
  return request && { request: request.uuid, name: jobName(request) };
}

async function warn(
  tx: Writer,
  about: { uuid: string; runner: string; user: string; name?: string | null; request?: string },
  { limit: kind, message }: Extract<EnforcementAction, { next: 'warn' }>,
): Promise<EnforcerStep> {
  const { uuid, ...rest } = about;
  tx.record({ type: 'warning', container: uuid, ...rest, kind, message });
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
