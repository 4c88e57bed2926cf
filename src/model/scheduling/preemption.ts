import type { Share } from '../requests/constraints.js';
import { ableFor, hasRoom, least, type PlacementRequest, type Room, type Slot } from './placement.js';

/** A container that may be evicted from its runner: it is preemptible, or is already being stopped. */
export interface Evictable extends Share {
  uuid: string;
  runner: string;
  priority: number;
  created_at: string;
  gpu_uuids: string[];
  stopping: boolean;
}

/**
 * For each container of a job: an unreserved runner, and the fewest containers to evict from it. Undefined unless that
 * makes room for the whole job, so that nothing is stopped in vain.
 */
export function evictionsFor<S extends Slot>(
  job: readonly PlacementRequest[],
  slots: readonly S[],
  evictable: readonly Evictable[],
) {
  const evictions: { slot: S; victims: Evictable[] }[] = [];
  for (const container of job) {
    const options = ableFor(container, slots)
      .filter((slot) => !slot.reservation && !evictions.some((other) => other.slot === slot))
      .flatMap((slot) => {
        const victims = victimsOn(
          slot,
          container,
          evictable.filter(({ runner }) => runner === slot.runner.name),
        );
        return victims ? { slot, victims } : [];
      });
    const gentlest = least(options, ({ victims }) => [
      Math.max(0, ...victims.map(({ priority }) => priority)),
      victims.length,
    ]);
    if (!gentlest) return undefined;
    evictions.push(gentlest);
  }
  return evictions;
}

function victimsOn(slot: Slot, container: PlacementRequest, present: readonly Evictable[]): Evictable[] | undefined {
  const leaving = present.filter(({ stopping }) => stopping);
  const wouldFit = (victims: Evictable[]) => hasRoom(container, roomAfter(slot, [...leaving, ...victims]));
  let victims = present
    .filter(({ stopping, priority }) => !stopping && priority < container.priority)
    .sort((a, b) => b.priority - a.priority || (a.created_at < b.created_at ? -1 : 1));
  if (!wouldFit(victims)) return undefined;
  // Spare as many as possible, the highest priorities first and then the oldest.
  for (const spared of victims) {
    const others = victims.filter((victim) => victim !== spared);
    if (wouldFit(others)) victims = others;
  }
  return victims;
}

function roomAfter({ runner, free }: Slot, gone: readonly Evictable[]): Room {
  return gone.reduce<Room>(
    (room, { millicores, ram, gpu_uuids }) => ({
      millicores: room.millicores + millicores,
      ram: room.ram + ram,
      gpus: [...room.gpus, ...runner.gpus.filter(({ uuid }) => gpu_uuids.includes(uuid))],
    }),
    free,
  );
}
