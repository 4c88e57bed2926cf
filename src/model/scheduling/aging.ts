import { timestamp } from '../time.js';
import type { Account, Gang, QueuedContainer } from './queued.js';

/** After this long a wait, a job goes first, whatever its priority and its user's recent use. */
export const LONG_WAIT_MS = 24 * 3600_000;

/** A pass reads at least this many of each queue group. */
export const MANY_JOBS = 20;

/** Only such a job is helped by a better place in the queue. */
export const waitsForRoom = ({ waiting_kind }: Pick<QueuedContainer, 'waiting_kind'>) =>
  waiting_kind === 'resources' || waiting_kind === 'larger_job' || waiting_kind === 'room_for_nodes';

/**
 * The jobs that go first because they have waited long, oldest first. Each user has at most one. A user with many
 * waiting jobs has the next promoted only when those that the last one passed have started, or a sweep of several days
 * would shut all others out.
 */
export function promotedAmong<C extends QueuedContainer>(
  jobs: readonly Gang<C>[],
  accounts: ReadonlyMap<string, Account>,
  now: number,
): Gang<C>[] {
  const longAgo = timestamp(now - LONG_WAIT_MS);
  const waiting = jobs.filter(([first]) => waitsForRoom(first));
  const overdue = waiting
    .filter(([{ created_at }]) => created_at < longAgo)
    .sort(([a], [b]) => (a.created_at < b.created_at ? -1 : 1));
  const oldest = new Map<string, Gang<C>>();
  for (const job of overdue) if (!oldest.has(job[0].user)) oldest.set(job[0].user, job);

  const recentOf = ({ user }: C) => accounts.get(user)?.recent ?? 0;
  const ranksAbove = (a: C, b: C) =>
    a.priority > b.priority || (a.priority === b.priority && recentOf(a) < recentOf(b));
  return [...oldest.values()].filter(([own]) => {
    const promotedAt = accounts.get(own.user)?.promotedAt;
    if (!promotedAt || waiting.filter(([{ user }]) => user === own.user).length < MANY_JOBS) return true;
    return !waiting.some(([other]) => other.created_at < promotedAt && ranksAbove(other, own));
  });
}
