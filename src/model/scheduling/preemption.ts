import type { Share } from '../requests/constraints.js';
import { ableFor, allHaveRoom, least, type PlacementRequest, type Slot, withFreed } from './placement.js';
import { type Gang, keyOf } from './queued.js';

/** A container that may be evicted from its runner: it is preemptible, or is already being stopped. */
export interface Evictable extends Share {
  uuid: string;
  runner: string;
  priority: number;
  created_at: string;
  gpu_uuids: string[];
  stopping: boolean;
  /** The waiting job in whose gap it started, on condition that it makes way. */
  passed?: string | null;
}

/** Whether the running container has to make way for this job. */
export function yieldsTo(running: Evictable, job: Gang): boolean {
  const [{ priority, preemptible }] = job;
  if (running.stopping || running.priority < priority || running.passed === keyOf(job)) return true;
  // Preemptible jobs of one priority do not evict each other, or they would take turns without end.
  return Boolean(running.passed) && !preemptible && running.priority === priority;
}

/**
 * Unreserved runners for a job's containers, and the fewest containers to evict from each. Undefined unless that makes
 * room for the whole job, so that nothing is stopped in vain.
 */
export function evictionsFor<S extends Slot>(job: Gang, slots: readonly S[], evictable: readonly Evictable[]) {
  const yielding = evictable.filter((running) => yieldsTo(running, job));
  if (yielding.length === 0) return undefined;
  const evictions = new Map<S, { containers: PlacementRequest[]; victims: Evictable[] }>();
  for (const container of job) {
    const options = ableFor(container, slots).flatMap((slot) => {
      if (slot.reservation) return [];
      const containers = [...(evictions.get(slot)?.containers ?? []), container];
      const present = yielding.filter(({ runner }) => runner === slot.runner.name);
      const victims = victimsOn(slot, containers, present);
      return victims ? { slot, containers, victims } : [];
    });
    const gentlest = least(options, ({ containers, victims }) => [
      containers.length,
      Math.max(0, ...victims.map(({ priority }) => priority)),
      victims.length,
    ]);
    if (!gentlest) return undefined;
    evictions.set(gentlest.slot, gentlest);
  }
  return evictions;
}

function victimsOn(
  { runner, free }: Slot,
  containers: readonly PlacementRequest[],
  present: readonly Evictable[],
): Evictable[] | undefined {
  const leaving = present.filter(({ stopping }) => stopping);
  const wouldFit = (victims: Evictable[]) =>
    allHaveRoom(
      containers,
      [...leaving, ...victims].reduce((room, gone) => withFreed(room, runner, gone), free),
    );
  let victims = present
    .filter(({ stopping }) => !stopping)
    .sort((a, b) => b.priority - a.priority || (a.created_at < b.created_at ? -1 : 1));
  if (!wouldFit(victims)) return undefined;
  // Spare as many as possible, the highest priorities first and then the oldest.
  for (const spared of victims) {
    const others = victims.filter((victim) => victim !== spared);
    if (wouldFit(others)) victims = others;
  }
  return victims;
}
