import { cores, couldHold, fits, memory, whyNowhere } from './fit.js';
import { type Device, describeAsk, milligpusOf, pickDevices } from './gpu.js';
import type { Limits } from './limits.js';
import type { Needs } from './needs.js';
import { type Evictable, evictionsFor } from './preemption.js';
import { costOf, NO_USE, quotaPassed, totalOf, type Use } from './quota.js';
import {
  ableFor,
  emptiest,
  hasRoom,
  least,
  overtakes,
  type RunnerState,
  type Seeker,
  type Slot,
  seat,
  seatsWhenIdle,
  without,
} from './seating.js';

export interface QueuedContainer extends Seeker {
  uuid: string;
  user: string;
  created_at: string;
  /** Equal for containers with equal needs. */
  shape: string;
  /** How many later arrivals have started on the runner that it is waiting for. */
  overtaken: number;
  /** The multi-node job that it is a node of, and how many nodes that has. */
  gang: string | null;
  node_count: number | null;
}

export interface Account {
  limits: Limits;
  held: Use;
  /** Cost times seconds, of which older use counts for less. */
  recent: number;
}

export interface Plan<C, R> {
  placements: { container: C; runner: R; devices: Device[] }[];
  /** A reason for every container that was not placed. */
  waiting: { container: C; reason: string; overtaken: number }[];
  preemptions: Evictable[];
}

/** What a start is charged as within a pass, so that users with equal use take turns. */
const ASSUMED_SECONDS = 60;

type Job<C> = [C, ...C[]];

/** One user's jobs, with the next one last. */
interface Line<C> {
  jobs: Job<C>[];
  account: Account | undefined;
  recent: number;
  held: Use;
  /** Room only shrinks during a pass, so what holds one container back holds back all of its shape. */
  reasons: Map<string, string>;
  /** The quota that an earlier job waits for. Later ones must not keep it used up. */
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

  function hold(line: Line<C>, job: Job<C>, reason: string) {
    line.reasons.set(job[0].shape, reason);
    const entries = job.map((container) => ({ container, reason, overtaken: container.overtaken }));
    plan.waiting.push(...entries);
    return entries;
  }

  /** The job has its turn but no room. It claims the runners that it waits for. */
  function claim(line: Line<C>, job: Job<C>): void {
    const evictions = evictable.length > 0 ? evictionsFor(job, slots, evictable) : undefined;
    plan.preemptions.push(...(evictions ?? []).flatMap(({ victims }) => victims));
    const entries = hold(line, job, whyWaiting(job, slots));
    // The next of its shape may find others to preempt.
    if (evictions) line.reasons.delete(job[0].shape);
    for (const [index, entry] of entries.entries()) {
      const slot =
        evictions?.[index]?.slot ??
        emptiest(
          ableFor(entry.container, slots).filter(({ claimant }) => !claimant),
          entry.container,
        );
      if (slot) slot.claimant = entry;
    }
  }

  function consider(line: Line<C>, job: Job<C>): void {
    const known =
      job.length < (job[0].node_count ?? 1) ? 'waiting for the other nodes of its job' : line.reasons.get(job[0].shape);
    if (known) {
      hold(line, job, known);
      return;
    }
    const seats = seat(job, slots);
    const use = useOf(
      seats ??
        (job.some(({ gpu }) => gpu) ? seatsWhenIdle(job, runners) : undefined) ??
        job.map((container) => ({ container, devices: [] })),
    );
    const quota =
      line.awaited && use[line.awaited.of] > 0
        ? line.awaited
        : line.account && quotaPassed(line.account.limits, line.held, use);
    if (quota) {
      // One that a lowered quota can never admit must not hold up the user's others.
      if (line.account && !quotaPassed(line.account.limits, NO_USE, use)) line.awaited ??= quota;
      hold(line, job, `waiting for room in its user's ${quota.text}`);
      return;
    }
    if (!seats) {
      claim(line, job);
      return;
    }
    for (const taken of seats) {
      const { container, slot, devices } = taken;
      if (slot.claimant && overtakes(taken, slot.free)) slot.claimant.overtaken += 1;
      slot.free = without(slot.free, container, devices);
      plan.placements.push({ container, runner: slot.runner, devices });
    }
    line.held = totalOf([line.held, use]);
    line.recent += costOf(use) * ASSUMED_SECONDS;
  }

  for (const lines = linesOf(queue, accounts); ; ) {
    const line = least(lines, ({ jobs, recent }) => [
      -(jobs.at(-1)?.[0].priority ?? 0),
      recent,
      jobs.at(-1)?.[0].created_at ?? '',
    ]);
    if (!line) return plan;
    consider(line, line.jobs.pop() as Job<C>);
    if (line.jobs.length === 0) lines.delete(line);
  }
}

export function useOf(seats: readonly { container: Needs; devices: readonly Device[] }[]): Use {
  return totalOf(
    seats.map(({ container: { millicores, ram }, devices }) => ({
      millicores,
      ram,
      milligpus: milligpusOf(devices),
      containers: 1,
    })),
  );
}

function linesOf<C extends QueuedContainer>(queue: readonly C[], accounts: ReadonlyMap<string, Account>): Set<Line<C>> {
  const jobs = new Map<string, Job<C>>();
  for (const container of [...queue].sort(
    (a, b) => b.priority - a.priority || (a.created_at < b.created_at ? -1 : 1),
  )) {
    const key = container.gang ?? container.uuid;
    if (!jobs.get(key)?.push(container)) jobs.set(key, [container]);
  }
  const lines = new Map<string, Line<C>>();
  for (const job of [...jobs.values()].reverse()) {
    const { user } = job[0];
    const account = accounts.get(user);
    if (!lines.get(user)?.jobs.push(job))
      lines.set(user, {
        jobs: [job],
        account,
        recent: account?.recent ?? 0,
        held: account?.held ?? NO_USE,
        reasons: new Map(),
      });
  }
  return new Set(lines.values());
}

/** The text leaves out what is free just now, so that it stays the same from one pass to the next. */
function whyWaiting(job: Job<QueuedContainer>, slots: readonly Slot[]): string {
  const homeless = job.find((container) => ableFor(container, slots).length === 0);
  if (homeless)
    return whyNoRunner(
      homeless,
      slots.map(({ runner }) => runner),
    );
  if (job.length > 1) return `waiting for room for all ${job.length} nodes`;
  const [container] = job;
  const rooms = ableFor(container, slots).map(({ free }) => free);
  if (rooms.some((room) => hasRoom(container, room))) return 'waiting behind a larger job that is first in the queue';
  const withGpus = rooms.filter(({ gpus }) => pickDevices(container.gpu, gpus));
  if (container.gpu && withGpus.length === 0) return `waiting for ${describeAsk(container.gpu)} to come free`;
  if (withGpus.some(({ ram }) => ram >= container.ram)) return `waiting for ${cores(container)} to come free`;
  if (withGpus.some((room) => fits({ ...container, ram: 0 }, room)))
    return `waiting for ${memory(container)} to come free`;
  return `waiting for ${cores(container)} and ${memory(container)} to come free`;
}

function whyNoRunner(container: QueuedContainer, runners: readonly RunnerState[]): string {
  const [closed, ...others] = runners.filter((runner) => couldHold(runner, container));
  if (!closed) return whyNowhere(container, runners) ?? 'waiting for a runner to join';
  return `waiting for a runner: ${closed.name} is ${closed.closed}${others.length > 0 ? ', and the others take no work either' : ''}`;
}
