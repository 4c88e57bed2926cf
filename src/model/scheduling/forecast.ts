import type { Steps } from '../../streams/time-slices.js';
import { addShares } from '../requests/constraints.js';
import { timestamp } from '../time.js';
import { endOf, type RunLength, UNKNOWN_LENGTH } from './lengths.js';
import type { RunnerState } from './placement.js';
import type { Evictable } from './preemption.js';
import { type Account, type Gang, jobsOf, keyOf, type QueuedContainer } from './queued.js';
import { costOf, totalOf, type Use } from './quota.js';
import type { Occupant } from './reservation.js';
import { type Plan, schedule, useOf } from './scheduler.js';

/** An occupant, with what is needed to tell when it ends and whom it is charged to. */
export interface Holder extends Omit<Occupant, 'endsAt'> {
  user: string;
  milligpus: number;
  /** In milliseconds. For a container that is starting, the present. */
  startedAt: number;
  length: RunLength;
  evictable: Evictable | undefined;
}

/** All that a scheduling pass reads. */
export interface ClusterState<C = QueuedContainer, R = RunnerState, H = Holder> {
  now: number;
  queue: readonly C[];
  runners: readonly R[];
  accounts: ReadonlyMap<string, Account>;
  holders: readonly H[];
}

export interface ExpectedStart {
  /** 1 for the job that is expected to start next. */
  place: number;
  /** Null if it waits for a job whose end is not known, or is too far back in the queue. */
  at: number | null;
  runners: string[];
  /** Where each of its containers goes. */
  nodes: { uuid: string; runner: string; gpu_uuids: string[] }[];
}

/** Bounds a forecast's work: passes times the containers in them. */
const MAX_WORK = 300_000;

export const expectedEndOf = ({ length, startedAt }: Holder, now: number) =>
  endOf(length, length.expected, startedAt, now);

export function planFor<C extends QueuedContainer, R extends RunnerState>(state: ClusterState<C, R>): Plan<C, R> {
  const { now, queue, runners, accounts, holders } = state;
  const occupants = holders.map(({ uuid, runner, millicores, ram, disk, gpu_uuids, length, startedAt }) => {
    return { uuid, runner, millicores, ram, disk, gpu_uuids, endsAt: endOf(length, length.planned, startedAt, now) };
  });
  const evictable = holders.flatMap((holder) => holder.evictable ?? []);
  return schedule(queue, runners, accounts, evictable, { now, occupants });
}

/**
 * When each waiting job would start, by the key of the job, if nothing more were submitted and every job took as long as
 * expected. This runs the scheduler itself into the future, and yields after each pass.
 */
export function* forecast(start: ClusterState): Steps<Map<string, ExpectedStart>> {
  const starts = new Map<string, ExpectedStart>();
  let state: ClusterState | undefined = start;
  let { queue } = start;
  for (let work = 0; state && queue.length > 0 && work < MAX_WORK; ) {
    work += queue.length + state.holders.length;
    const plan: Plan<QueuedContainer, RunnerState> = planFor(state);
    for (const { container, runner, devices } of plan.placements) {
      const key = keyOf([container]);
      const known = starts.get(key) ?? { place: starts.size + 1, at: state.now, runners: [], nodes: [] };
      known.nodes.push({ uuid: container.uuid, runner: runner.name, gpu_uuids: devices.map(({ uuid }) => uuid) });
      starts.set(key, { ...known, runners: [...new Set([...known.runners, runner.name])] });
    }
    const started = afterPlan(state, plan);
    ({ queue } = started);
    state = plan.preemptions.length > 0 ? withoutHolders(started, plan.preemptions) : atNextEnd(started);
    yield;
  }
  const recentOf = ([{ user }]: Gang) => start.accounts.get(user)?.recent ?? 0;
  for (const job of jobsOf(queue).sort((a, b) => b[0].priority - a[0].priority || recentOf(a) - recentOf(b)))
    starts.set(keyOf(job), { place: starts.size + 1, at: null, runners: [], nodes: [] });
  return starts;
}

function afterPlan(state: ClusterState, { placements, waiting }: Plan<QueuedContainer, RunnerState>): ClusterState {
  const accounts = new Map(state.accounts);
  const started = placements.map(({ container, runner, devices, passed, promoted }): Holder => {
    const account = accounts.get(container.user);
    if (account && promoted) accounts.set(container.user, { ...account, promotedAt: timestamp(state.now) });
    const held = { ...container, runner: runner.name, gpu_uuids: devices.map(({ uuid }) => uuid) };
    return {
      ...held,
      milligpus: useOf([{ container, devices }]).milligpus,
      startedAt: state.now,
      length: container.length ?? UNKNOWN_LENGTH,
      evictable: container.preemptible ? { ...held, stopping: false, passed } : undefined,
    };
  });
  const queue = waiting.map(({ container, kind, overtaken }) => ({ ...container, waiting_kind: kind, overtaken }));
  return booked({ ...state, accounts, queue, holders: [...state.holders, ...started] }, started, 1);
}

/** Undefined if no holder is expected to end. */
function atNextEnd(state: ClusterState): ClusterState | undefined {
  const ends = state.holders.map((holder) => expectedEndOf(holder, state.now) ?? Number.POSITIVE_INFINITY);
  const now = ends.reduce((first, end) => Math.min(first, end), Number.POSITIVE_INFINITY);
  if (!Number.isFinite(now)) return undefined;
  // Past use is not decayed: over a forecast's span that seldom changes who goes first.
  const seconds = (now - state.now) / 1000;
  const accounts = new Map(
    [...state.accounts].map(([user, account]) => [
      user,
      { ...account, recent: account.recent + costOf(account.held) * seconds },
    ]),
  );
  return withoutHolders(
    { ...state, now, accounts },
    state.holders.filter((_, index) => ends[index] === now),
  );
}

function withoutHolders(state: ClusterState, leaving: readonly { uuid: string }[]): ClusterState {
  const gone = new Set(leaving.map(({ uuid }) => uuid));
  const holders = state.holders.filter(({ uuid }) => !gone.has(uuid));
  return booked(
    { ...state, holders },
    state.holders.filter(({ uuid }) => gone.has(uuid)),
    -1,
  );
}

/** Adds the holders to their runners' bookings and their users' accounts, or takes them off. */
function booked(state: ClusterState, changed: readonly Holder[], sign: 1 | -1): ClusterState {
  const signed = ({ millicores, ram, milligpus }: Holder): Use => ({
    millicores: sign * millicores,
    ram: sign * ram,
    milligpus: sign * milligpus,
    containers: sign,
  });
  const accounts = new Map(state.accounts);
  for (const holder of changed) {
    const account = accounts.get(holder.user);
    if (account) accounts.set(holder.user, { ...account, held: totalOf([account.held, signed(holder)]) });
  }
  const runners = state.runners.map((runner) => {
    const here = changed.filter((holder) => holder.runner === runner.name);
    if (here.length === 0) return runner;
    const moved = new Set(here.flatMap(({ gpu_uuids }) => gpu_uuids));
    return {
      ...runner,
      booked: here.reduce((sum, holder) => addShares(sum, holder, sign), runner.booked),
      freeGpus: runner.gpus.filter((device) => (moved.has(device.uuid) ? sign < 0 : runner.freeGpus.includes(device))),
    };
  });
  return { ...state, accounts, runners };
}
