import { type Device, milligpusOf, pickDevices, suits } from '../gpus/devices.js';
import type { Share } from '../requests/constraints.js';
import { couldHold, fits, type RunnerOffer } from './fit.js';
import type { Needs } from './needs.js';

/** What is free on a runner. */
export interface Room extends Share {
  gpus: readonly Device[];
}

export interface RunnerState extends RunnerOffer {
  booked: Share;
  freeGpus: readonly Device[];
  /** Why it takes no new work just now, if it does not. */
  closed: string | null;
  /** It has lately failed to start a job. */
  suspect: boolean;
  holds: ReadonlySet<string>;
}

export interface PlacementRequest extends Needs {
  priority: number;
  /** Its image, and then some of its inputs. */
  contents: string[];
}

export interface Slot<R = RunnerState> {
  runner: R;
  free: Room;
  /** The first container in line that is waiting for this runner. */
  claimant?: { container: PlacementRequest; overtaken: number };
}

export interface Placement<C, S> {
  container: C;
  slot: S;
  devices: Device[];
}

/** A container that does not fit yet lets this many of its own priority pass. Then its runner is kept for it. */
export const MAX_OVERTAKES = 4;

export const hasRoom = (needs: Needs, room: Room) =>
  fits(needs, room) && pickDevices(needs.gpu, room.gpus) !== undefined;

export function without(room: Room, share: Share, devices: readonly Device[]): Room {
  const gpus = devices.length > 0 ? room.gpus.filter((device) => !devices.includes(device)) : room.gpus;
  return { millicores: room.millicores - share.millicores, ram: room.ram - share.ram, gpus };
}

export function ableFor<S extends Slot>(needs: Needs, slots: readonly S[]): S[] {
  return slots.filter(({ runner }) => !runner.closed && couldHold(runner, needs));
}

/** A place for each container of a job, or undefined if one has none. Nodes spread over the runners while they can. */
export function place<C extends PlacementRequest, S extends Slot>(
  job: readonly C[],
  slots: readonly S[],
): Placement<C, S>[] | undefined {
  const placements: Placement<C, S>[] = [];
  for (const container of job) {
    const options = ableFor(container, slots).flatMap((slot) => {
      const peers = placements.filter((other) => other.slot === slot);
      const room = peers.reduce((left, peer) => without(left, peer.container, peer.devices), slot.free);
      const devices = fits(container, room) && pickDevices(container.gpu, room.gpus);
      const option = devices && { container, slot, devices, peers: peers.length };
      return option && isAdmitted(option, room) ? option : [];
    });
    const chosen = least(options, ({ slot: { claimant, runner, free }, devices, peers }) => [
      milligpusOf(devices),
      peers,
      Number(claimant !== undefined),
      Number(runner.suspect),
      // The smallest devices that will do, and no machine with GPUs for a job that needs none.
      container.gpu ? (devices[0]?.memory ?? 0) : Number(runner.gpus.length > 0),
      Number(!runner.holds.has(container.contents[0] ?? '')),
      container.contents.filter((content) => !runner.holds.has(content)).length,
      // The fullest, which keeps whole machines free for large jobs.
      free.millicores,
    ]);
    if (!chosen) return undefined;
    placements.push(chosen);
  }
  return placements;
}

/** Whether it takes something that the runner's claimant is waiting for. One that waits for a GPU may not need all cores. */
export function overtakes(
  { container, slot: { claimant }, devices }: Placement<PlacementRequest, Slot>,
  room: Room,
): boolean {
  if (!claimant) return false;
  const { gpu } = claimant.container;
  return (
    !gpu || devices.some((device) => suits(device, gpu)) || !fits(claimant.container, without(room, container, []))
  );
}

function isAdmitted(option: Placement<PlacementRequest, Slot>, room: Room): boolean {
  const { claimant } = option.slot;
  return (
    !claimant ||
    !overtakes(option, room) ||
    (claimant.container.priority === option.container.priority && claimant.overtaken < MAX_OVERTAKES)
  );
}

/** A claimed runner only gets emptier, so a container goes on waiting for the same one. */
export function emptiest<S extends Slot>(slots: readonly S[], { gpu }: Needs): S | undefined {
  return least(slots, ({ free }) => [
    gpu ? -free.gpus.filter((device) => suits(device, gpu)).length : 0,
    -free.millicores,
    -free.ram,
  ]);
}

/** Where these would go if the runners were idle. Undefined if they could never all run at once. */
export function placeWhenIdle(job: readonly Needs[], runners: readonly RunnerOffer[]) {
  const idle = {
    booked: { millicores: 0, ram: 0 },
    freeGpus: [],
    closed: null,
    suspect: false,
    holds: new Set<string>(),
  };
  const slots = runners.map((runner) => ({
    runner: { ...runner, ...idle },
    free: { ...runner.capacity, gpus: runner.gpus },
  }));
  return place(
    job.map((needs) => ({ ...needs, priority: 0, contents: [] })),
    slots,
  );
}

export function least<T>(items: Iterable<T>, costOf: (item: T) => (number | string)[]): T | undefined {
  let chosen: { item: T; cost: (number | string)[] } | undefined;
  for (const item of items) {
    const cost = costOf(item);
    const first = cost.findIndex((part, index) => part !== chosen?.cost[index]);
    if (!chosen || (cost[first] ?? 0) < (chosen.cost[first] ?? 0)) chosen = { item, cost };
  }
  return chosen?.item;
}
