import { type Device, describeAsk, milligpusOf, pickDevices } from '../gpus/devices.js';
import type { Waiting } from '../requests/waiting.js';
import { waitingFor } from '../requests/waiting.js';
import type { Limits } from '../sharing/limits.js';
import { cores, couldHold, fits, memory, whyNowhere } from './fit.js';
import { fullFolderFor, type Needs } from './needs.js';
import {
  ableFor,
  emptiest,
  hasRoom,
  least,
  overtakes,
  type PlacementRequest,
  place,
  placeWhenIdle,
  type RunnerState,
  type Slot,
  without,
} from './placement.js';
import { type Evictable, evictionsFor } from './preemption.js';
import { costOf, NO_USE, quotaPassed, storagePassed, totalOf, type Use } from './quota.js';

export interface QueuedContainer extends PlacementRequest {
  uuid: string;
  user: string;
  created_at: string;
  /** Equal for containers with equal needs. */
  shape: string;
  /** How many later arrivals have started on the runner that this container is waiting for. */
  overtaken: number;
  /** The multi-node job that this container is a node of, and that job's number of nodes. */
  gang: string | null;
  node_count: number | null;
}

export interface Account {
  limits: Limits;
  held: Use;
  /** Recent usage, as cost times seconds. Older usage decays. */
  recent: number;
  /** The bytes that the user stores. They are read only for a user who has a `max_storage`. */
  stored?: number;
}

export interface Plan<C, R> {
  placements: { container: C; runner: R; devices: Device[] }[];
  /** A reason for every container that was not placed. */
  waiting: (Waiting & { container: C; overtaken: number })[];
  preemptions: Evictable[];
}

/** The run time charged for each placement within a pass, so that users with equal usage alternate. */
const ASSUMED_SECONDS = 60;

type Gang<C> = [C, ...C[]];

/** One user's jobs, with the next one last. */
interface UserQueue<C> {
  jobs: Gang<C>[];
  account: Account | undefined;
  recent: number;
  held: Use;
  /**
   * Waiting reasons by shape. Free resources only shrink during a pass, so one container's reason holds for all later
   * ones of that shape.
   */
  reasons: Map<string, Waiting>;
  /**
   * The quota that an earlier job waits for. Later jobs may not use that quota, or they could starve the earlier one.
   */
  awaited?: { of: keyof Use; text: string };
}

/**
 * Decides what starts where: by priority, then by the user's recent use, then by arrival. The nodes of one job are
 * placed all at once, or none is.
 */
export function schedule<C extends QueuedContainer, R extends RunnerState>(
  queue: readonly C[],
  runners: readonly R[],
  accounts: ReadonlyMap<string, Account> = new Map(),
  evictable: readonly Evictable[] = [],
): Plan<C, R> {
  const slots: Slot<R>[] = runners.map((runner) => ({
    runner,
    free: without({ ...runner.capacity, gpus: runner.freeGpus }, runner.booked, []),
  }));
  const plan: Plan<C, R> = { placements: [], waiting: [], preemptions: [] };

  function hold(userQueue: UserQueue<C>, job: Gang<C>, reason: Waiting) {
    userQueue.reasons.set(job[0].shape, reason);
    const entries = job.map((container) => ({ container, ...reason, overtaken: container.overtaken }));
    plan.waiting.push(...entries);
    return entries;
  }

  /** The job is next but does not fit, so it reserves the runners that it waits for. */
  function reserve(userQueue: UserQueue<C>, job: Gang<C>): void {
    const evictions = evictable.length > 0 ? evictionsFor(job, slots, evictable) : undefined;
    plan.preemptions.push(...(evictions ?? []).flatMap(({ victims }) => victims));
    const entries = hold(userQueue, job, whyWaiting(job, slots));
    // Do not cache the reason: the next job of this shape may find other containers to preempt.
    if (evictions) userQueue.reasons.delete(job[0].shape);
    for (const [index, entry] of entries.entries()) {
      const slot =
        evictions?.[index]?.slot ??
        emptiest(
          ableFor(entry.container, slots).filter(({ reservation }) => !reservation),
          entry.container,
        );
      if (slot) slot.reservation = entry;
    }
  }

  function consider(userQueue: UserQueue<C>, job: Gang<C>): void {
    const known =
      job.length < (job[0].node_count ?? 1) ? waitingFor('other_nodes') : userQueue.reasons.get(job[0].shape);
    if (known) {
      hold(userQueue, job, known);
      return;
    }
    const storage = userQueue.account && storagePassed(userQueue.account.limits, userQueue.account.stored ?? 0);
    if (storage) {
      hold(userQueue, job, waitingFor('quota', storage));
      return;
    }
    const placements = place(job, slots);
    const use = useOf(
      placements ??
        (job.some(({ gpu }) => gpu) ? placeWhenIdle(job, runners) : undefined) ??
        job.map((container) => ({ container, devices: [] })),
    );
    const quota =
      userQueue.awaited && use[userQueue.awaited.of] > 0
        ? userQueue.awaited
        : userQueue.account && quotaPassed(userQueue.account.limits, userQueue.held, use);
    if (quota) {
      // A job that exceeds a lowered quota even on its own must not block the user's other jobs.
      if (userQueue.account && !quotaPassed(userQueue.account.limits, NO_USE, use)) userQueue.awaited ??= quota;
      hold(userQueue, job, waitingFor('quota', quota.text));
      return;
    }
    if (!placements) {
      reserve(userQueue, job);
      return;
    }
    for (const taken of placements) {
      const { container, slot, devices } = taken;
      if (slot.reservation && overtakes(taken, slot.free)) slot.reservation.overtaken += 1;
      slot.free = without(slot.free, container, devices);
      plan.placements.push({ container, runner: slot.runner, devices });
    }
    userQueue.held = totalOf([userQueue.held, use]);
    userQueue.recent += costOf(use) * ASSUMED_SECONDS;
  }

  for (const userQueues = userQueuesOf(queue, accounts); ; ) {
    const userQueue = least(userQueues, ({ jobs, recent }) => [
      -(jobs.at(-1)?.[0].priority ?? 0),
      recent,
      jobs.at(-1)?.[0].created_at ?? '',
    ]);
    if (!userQueue) return plan;
    consider(userQueue, userQueue.jobs.pop() as Gang<C>);
    if (userQueue.jobs.length === 0) userQueues.delete(userQueue);
  }
}

export function useOf(placements: readonly { container: Needs; devices: readonly Device[] }[]): Use {
  return totalOf(
    placements.map(({ container: { millicores, ram }, devices }) => ({
      millicores,
      ram,
      milligpus: milligpusOf(devices),
      containers: 1,
    })),
  );
}

function userQueuesOf<C extends QueuedContainer>(
  queue: readonly C[],
  accounts: ReadonlyMap<string, Account>,
): Set<UserQueue<C>> {
  const jobs = new Map<string, Gang<C>>();
  for (const container of [...queue].sort(
    (a, b) => b.priority - a.priority || (a.created_at < b.created_at ? -1 : 1),
  )) {
    const key = container.gang ?? container.uuid;
    if (!jobs.get(key)?.push(container)) jobs.set(key, [container]);
  }
  const userQueues = new Map<string, UserQueue<C>>();
  for (const job of [...jobs.values()].reverse()) {
    const { user } = job[0];
    const account = accounts.get(user);
    if (!userQueues.get(user)?.jobs.push(job))
      userQueues.set(user, {
        jobs: [job],
        account,
        recent: account?.recent ?? 0,
        held: account?.held ?? NO_USE,
        reasons: new Map(),
      });
  }
  return new Set(userQueues.values());
}

/** The text leaves out what is free just now, so that it stays the same from one pass to the next. */
function whyWaiting(job: Gang<QueuedContainer>, slots: readonly Slot[]): Waiting {
  const homeless = job.find((container) => ableFor(container, slots).length === 0);
  if (homeless)
    return whyNoRunner(
      homeless,
      slots.map(({ runner }) => runner),
    );
  if (job.length > 1) return waitingFor('room_for_nodes', job.length);
  const [container] = job;
  const rooms = ableFor(container, slots).map(({ free }) => free);
  if (rooms.some((room) => hasRoom(container, room))) return waitingFor('larger_job');
  const withGpus = rooms.filter(({ gpus }) => pickDevices(container.gpu, gpus));
  if (container.gpu && withGpus.length === 0) return waitingFor('resources', describeAsk(container.gpu));
  if (withGpus.some(({ ram }) => ram >= container.ram)) return waitingFor('resources', cores(container));
  if (withGpus.some((room) => fits({ ...container, ram: 0 }, room))) return waitingFor('resources', memory(container));
  return waitingFor('resources', `${cores(container)} and ${memory(container)}`);
}

function whyNoRunner(container: QueuedContainer, runners: readonly RunnerState[]): Waiting {
  const [closed, ...others] = runners.filter((runner) => couldHold(runner, container));
  if (!closed) {
    const nowhere = whyNowhere(container, runners);
    return nowhere ? waitingFor('unfit', nowhere.reason) : waitingFor('runner');
  }
  const state = closed.closed ?? `short of space in the host folder ${fullFolderFor(container, closed)}`;
  return waitingFor(
    'runner',
    `${closed.name} is ${state}${others.length > 0 ? ', and the others take no work either' : ''}`,
  );
}
