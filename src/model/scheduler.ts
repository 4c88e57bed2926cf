import type { Share } from './constraints.js';
import { describeFeature, type Needs } from './needs.js';
import { formatSize, plural } from './units.js';

export interface QueuedContainer extends Needs {
  uuid: string;
  priority: number;
  created_at: string;
  /** How many later arrivals have started on the runner that it is waiting for. */
  overtaken: number;
}

export interface RunnerState {
  name: string;
  capacity: Share;
  booked: Share;
  features: string[];
  partitions: string[];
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

/** Decides what starts where: by priority, then by arrival. */
export function schedule<C extends QueuedContainer, R extends RunnerState>(
  queue: readonly C[],
  runners: readonly R[],
): Plan<C, R> {
  const slots: Slot<R>[] = runners.map((runner) => ({ runner, free: minus(runner.capacity, runner.booked) }));
  const plan: Plan<C, R> = { placements: [], waiting: [] };

  for (const container of [...queue].sort(byTurn)) {
    const able = slots.filter(({ runner }) => couldHold(runner, container));
    const slot = tightest(able.filter((slot) => fits(container, slot.free) && admits(slot, container)));
    if (slot) {
      slot.free = minus(slot.free, container);
      if (slot.claimant) slot.claimant.overtaken += 1;
      plan.placements.push({ container, runner: slot.runner });
      continue;
    }
    const reason = able.length > 0 ? whyWaiting(container, able) : whyNowhere(container, runners);
    const waiting = { container, reason: reason ?? 'waiting for a runner to join', overtaken: container.overtaken };
    const unclaimed = able.find(({ claimant }) => !claimant);
    if (unclaimed) unclaimed.claimant = waiting;
    plan.waiting.push(waiting);
  }
  return plan;
}

/** Why none of these runners could hold the container even when idle. Undefined if one could, or there is none. */
export function whyNowhere(share: Needs, all: readonly RunnerState[]): string | undefined {
  if (all.length === 0 || all.some((runner) => couldHold(runner, share))) return undefined;
  let runners = all.filter((runner) => isInPartition(runner, share));
  if (runners.length === 0) return `no runner is in the partition ${share.partitions.join(' or ')}`;
  for (const feature of share.features) {
    runners = runners.filter(({ features }) => features.includes(feature));
    if (runners.length === 0) return `it needs ${describeFeature(feature)}, and no runner that it may use has that`;
  }
  for (const [resource, describe] of [
    ['millicores', cores],
    ['ram', memory],
  ] as const) {
    const largest = runners.reduce((a, b) => (b.capacity[resource] > a.capacity[resource] ? b : a));
    if (share[resource] > largest.capacity[resource]) {
      return `it asks for ${describe(share)}, and the largest runner (${largest.name}) has ${describe(largest.capacity)}`;
    }
  }
  return `it asks for ${cores(share)} and ${memory(share)}, and no runner has both`;
}

/** The text leaves out what is free just now, so that it stays the same from one pass to the next. */
function whyWaiting(container: QueuedContainer, able: readonly Slot[]): string {
  if (able.some(({ free }) => fits(container, free))) return 'waiting behind a larger job that is first in the queue';
  if (able.some(({ free }) => free.ram >= container.ram)) return `waiting for ${cores(container)} to come free`;
  if (able.some(({ free }) => free.millicores >= container.millicores)) {
    return `waiting for ${memory(container)} to come free`;
  }
  return `waiting for ${cores(container)} and ${memory(container)} to come free`;
}

function couldHold(runner: RunnerState, needs: Needs): boolean {
  return (
    fits(needs, runner.capacity) &&
    isInPartition(runner, needs) &&
    needs.features.every((feature) => runner.features.includes(feature))
  );
}

function isInPartition(runner: RunnerState, { partitions }: Needs): boolean {
  return partitions.length === 0 || partitions.some((name) => runner.partitions.includes(name));
}

function admits({ claimant }: Slot, container: QueuedContainer): boolean {
  return !claimant || (claimant.container.priority === container.priority && claimant.overtaken < MAX_OVERTAKES);
}

/** Filling the fullest runner first keeps whole machines free for large jobs. */
function tightest<S extends Slot>(slots: readonly S[]): S | undefined {
  const cost = (slot: Slot) => (slot.claimant ? Number.MAX_SAFE_INTEGER : slot.free.millicores);
  return slots.reduce<S | undefined>((best, slot) => (best && cost(best) <= cost(slot) ? best : slot), undefined);
}

function byTurn(a: QueuedContainer, b: QueuedContainer): number {
  return b.priority - a.priority || (a.created_at < b.created_at ? -1 : 1);
}

const fits = (share: Share, room: Share) => share.millicores <= room.millicores && share.ram <= room.ram;
const minus = (a: Share, b: Share): Share => ({ millicores: a.millicores - b.millicores, ram: a.ram - b.ram });
const cores = (share: Share) => plural(share.millicores / 1000, 'core');
const memory = (share: Share) => `${formatSize(share.ram)} of memory`;
