import { suits } from '../gpus/devices.js';
import { UNKNOWN_LENGTH } from './lengths.js';
import { allHaveRoom, MAX_OVERTAKES, type Placement, type Reservation, type Slot, without } from './placement.js';
import type { QueuedContainer } from './queued.js';

type Option = Placement<QueuedContainer, Slot>;

/**
 * On what ground a container may start on a runner:
 * - `clear`: the runner is not reserved, or has enough for the waiting job too;
 * - `limit`, `prediction`: it will have ended when the waiting job can start;
 * - `preemptible`: it will make way then;
 * - `overtaking`: nobody can tell whether it delays the waiting job, and few have passed that job so far.
 */
export type Ground = 'clear' | 'limit' | 'prediction' | 'preemptible' | 'overtaking';

/** Undefined if the container may not start there. `peers` are the nodes of its job that go to the same runner. */
export function groundFor(option: Option, peers: readonly Option[], now: number): Ground | undefined {
  const { container, slot } = option;
  const { reservation } = slot;
  if (!reservation || leavesEnough(reservation, slot, [...peers, option])) return 'clear';
  const { limit, planned } = container.length ?? UNKNOWN_LENGTH;
  if (limit !== null && now + limit <= reservation.at) return 'limit';
  // Once the reservation is due, whatever started here would be evicted at once.
  const isDue = reservation.room !== undefined && reservation.at <= now;
  if (isDue) return undefined;
  if (container.preemptible) return 'preemptible';
  if (planned !== null && now + planned <= reservation.at) return 'prediction';
  const isUnknown = planned === null || !reservation.room;
  const isEqual = reservation.containers[0]?.priority === container.priority;
  return isUnknown && isEqual && reservation.tally.overtaken < MAX_OVERTAKES ? 'overtaking' : undefined;
}

/** Where the waiting job's start is not known, only a job that waits for GPUs can be seen to leave cores to spare. */
function leavesEnough({ containers, room }: Reservation, { free }: Slot, taken: readonly Option[]): boolean {
  const left = taken.reduce((rest, { container, devices }) => without(rest, container, devices), room ?? free);
  if (room) return allHaveRoom(containers, left);
  const devices = taken.flatMap((option) => option.devices);
  const waitsForOtherGpus = containers.every(({ gpu }) => gpu && !devices.some((device) => suits(device, gpu)));
  return (
    waitsForOtherGpus &&
    allHaveRoom(
      containers.map((needs) => ({ ...needs, gpu: null })),
      left,
    )
  );
}
