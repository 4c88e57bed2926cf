import type { Share } from './constraints.js';
import { cores, couldHold, fits, memory, type RunnerOffer, whyNowhere } from './fit.js';
import type { Needs } from './needs.js';

export interface QueuedContainer extends Needs {
  uuid: string;
  priority: number;
  created_at: string;
  /** Equal for containers with equal needs. */
  shape: string;
  /** Its image, and then some of its inputs. */
  contents: string[];
  /** How many later arrivals have started on the runner that it is waiting for. */
  overtaken: number;
  /** The multi-node job that it is a node of, and how many nodes that has. */
  gang: string | null;
  node_count: number | null;
}

export interface RunnerState extends RunnerOffer {
  booked: Share;
  /** Why it takes no new work just now, if it does not. */
  closed: string | null;
  /** It has lately failed to start a job. */
  suspect: boolean;
  holds: ReadonlySet<string>;
}

export interface Plan<C, R> {
  placements: { container: C; runner: R }[];
  /** A reason for every container that was not placed. */
  waiting: { container: C; reason: string; overtaken: number }[];
}

/** A container that does not fit yet lets this many of its own priority pass. Then its runner is kept for it. */
export const MAX_OVERTAKES = 4;

interface Slot<R = RunnerState> {
  runner: R;
  free: Share;
  /** The first container in line that is waiting for this runner. */
  claimant?: { container: QueuedContainer; overtaken: number };
}

/** Decides what starts where: by priority, then by arrival. The nodes of one job are placed all at once, or none is. */
export function schedule<C extends QueuedContainer, R extends RunnerState>(
  queue: readonly C[],
  runners: readonly R[],
): Plan<C, R> {
  const slots: Slot<R>[] = runners.map((runner) => ({ runner, free: minus(runner.capacity, runner.booked) }));
  const plan: Plan<C, R> = { placements: [], waiting: [] };
  // Room only shrinks during a pass, so what holds one container back holds back all that are like it.
  const reasons = new Map<string, string>();
  const hold = (container: C, reason: string) => {
    const waiting = { container, reason, overtaken: container.overtaken };
    plan.waiting.push(waiting);
    return waiting;
  };

  for (const job of jobsIn([...queue].sort(byTurn))) {
    const [first] = job;
    const known =
      job.length < (first.node_count ?? 1) ? 'waiting for the other nodes of its job' : reasons.get(first.shape);
    if (known) {
      for (const container of job) hold(container, known);
      continue;
    }
    const seats = seat(job, slots);
    for (const { container, slot } of seats ?? []) {
      slot.free = minus(slot.free, container);
      if (slot.claimant) slot.claimant.overtaken += 1;
      plan.placements.push({ container, runner: slot.runner });
    }
    for (const container of seats ? [] : job) {
      const able = ableFor(container, slots);
      const crowded = job.length > 1 ? `waiting for room for all ${job.length} nodes` : whyWaiting(container, able);
      const waiting = hold(container, able.length > 0 ? crowded : whyNoRunner(container, runners));
      const unclaimed = emptiest(able.filter(({ claimant }) => !claimant));
      if (unclaimed) unclaimed.claimant = waiting;
      reasons.set(container.shape, waiting.reason);
    }
  }
  return plan;
}

/** Whether these could all run at once, if the runners were idle. */
export function fitsTogether(job: readonly Needs[], runners: readonly Omit<RunnerState, 'holds'>[]): boolean {
  const slots = runners.map((runner) => ({
    runner: { ...runner, closed: null, holds: new Set<string>() },
    free: runner.capacity,
  }));
  return (
    seat(
      job.map((needs) => ({ ...needs, priority: 0, contents: [] })),
      slots,
    ) !== undefined
  );
}

type Seeker = Needs & Pick<QueuedContainer, 'priority' | 'contents'>;

/** A place for each container of a job, or undefined if one has none. Nodes spread over the runners while they can. */
function seat<C extends Seeker, S extends Slot>(
  job: readonly C[],
  slots: readonly S[],
): { container: C; slot: S }[] | undefined {
  const seats: { container: C; slot: S }[] = [];
  for (const container of job) {
    const seatedOn = (slot: S) => seats.filter((seat) => seat.slot === slot).map((seat) => seat.container);
    const open = ableFor(container, slots).filter(
      (slot) => fits(container, seatedOn(slot).reduce<Share>(minus, slot.free)) && admits(slot, container),
    );
    const fewest = Math.min(...open.map((slot) => seatedOn(slot).length));
    const slot = best(
      open.filter((slot) => seatedOn(slot).length === fewest),
      container,
    );
    if (!slot) return undefined;
    seats.push({ container, slot });
  }
  return seats;
}

function jobsIn<C extends QueuedContainer>(queue: readonly C[]): Iterable<[C, ...C[]]> {
  const jobs = new Map<string, [C, ...C[]]>();
  for (const container of queue) {
    const key = container.gang ?? container.uuid;
    if (!jobs.get(key)?.push(container)) jobs.set(key, [container]);
  }
  return jobs.values();
}

const ableFor = <S extends Slot>(needs: Needs, slots: readonly S[]) =>
  slots.filter(({ runner }) => !runner.closed && couldHold(runner, needs));

function whyNoRunner(container: QueuedContainer, runners: readonly RunnerState[]): string {
  const [closed, ...others] = runners.filter((runner) => couldHold(runner, container));
  if (!closed) return whyNowhere(container, runners) ?? 'waiting for a runner to join';
  return `waiting for a runner: ${closed.name} is ${closed.closed}${others.length > 0 ? ', and the others take no work either' : ''}`;
}

/** The text leaves out what is free just now, so that it stays the same from one pass to the next. */
function whyWaiting(container: QueuedContainer, able: readonly Slot[]): string {
  if (able.some(({ free }) => fits(container, free))) return 'waiting behind a larger job that is first in the queue';
  if (able.some(({ free }) => free.ram >= container.ram)) return `waiting for ${cores(container)} to come free`;
  if (able.some(({ free }) => free.millicores >= container.millicores))
    return `waiting for ${memory(container)} to come free`;
  return `waiting for ${cores(container)} and ${memory(container)} to come free`;
}

function admits({ claimant }: Slot, container: Seeker): boolean {
  return !claimant || (claimant.container.priority === container.priority && claimant.overtaken < MAX_OVERTAKES);
}

/**
 * Prefers a runner that nobody is waiting for, then one that has not been failing, then one that has the image and
 * the inputs. Last it prefers the fullest, which keeps whole machines free for large jobs.
 */
function best<S extends Slot>(slots: readonly S[], { contents }: Seeker): S | undefined {
  return least(slots, ({ claimant, runner, free }) => [
    Number(claimant !== undefined),
    Number(runner.suspect),
    Number(!runner.holds.has(contents[0] ?? '')),
    contents.filter((content) => !runner.holds.has(content)).length,
    free.millicores,
  ]);
}

/** A claimed runner only gets emptier, so a container goes on waiting for the same one. */
const emptiest = <S extends Slot>(slots: readonly S[]) => least(slots, ({ free }) => [-free.millicores, -free.ram]);

function least<T>(items: readonly T[], costOf: (item: T) => number[]): T | undefined {
  let chosen: { item: T; cost: number[] } | undefined;
  for (const item of items) {
    const cost = costOf(item);
    const difference = chosen ? (cost.map((part, index) => part - (chosen?.cost[index] ?? 0)).find(Boolean) ?? 0) : -1;
    if (difference < 0) chosen = { item, cost };
  }
  return chosen?.item;
}

function byTurn(a: QueuedContainer, b: QueuedContainer): number {
  return b.priority - a.priority || (a.created_at < b.created_at ? -1 : 1);
}

const minus = (a: Share, b: Share): Share => ({ millicores: a.millicores - b.millicores, ram: a.ram - b.ram });
