import { type Device, milligpusOf, pickDevices, suits } from '../gpus/devices.js';
import type { Share } from '../requests/constraints.js';
import { couldHold, fits, type RunnerOffer } from './fit.js';
import { fullFolderFor, lastingFeatures, type Needs } from './needs.js';

/** What is free on a runner. */
export interface Room extends Share {
  gpus: readonly Device[];
}

export interface RunnerState extends RunnerOffer {
  booked: Share;
  freeGpus: readonly Device[];
  /** Why the runner takes no new work just now, or null if it does take work. */
  closed: string | null;
  /** The runner has recently failed to start a job. */
  suspect: boolean;
  holds: ReadonlySet<string>;
}

export interface PlacementRequest extends Needs {
  priority: number;
  /** The container's image, and then some of its inputs. */
  contents: string[];
}

export interface Slot<R = RunnerState> {
  runner: R;
  free: Room;
  /** The first queued container that is waiting for this runner. Later ones may only backfill around it. */
  reservation?: { container: PlacementRequest; overtaken: number };
}

export interface Placement<C, S> {
  container: C;
  slot: S;
  devices: Device[];
}

/**
 * How many containers of equal priority may overtake one that does not fit yet. After that, the runner is kept for the
 * waiting container.
 */
export const MAX_OVERTAKES = 4;

/** A runner on which a container fits. `peers` counts the nodes of the same job that are already placed there. */
interface Candidate extends Placement<PlacementRequest, Slot> {
  peers: number;
}

interface Scorer {
  name: string;
  /** Lower is better. */
  score(candidate: Candidate): number;
}

/** The placement ranking, most important first. A scorer only breaks the ties that those before it leave. */
const SCORERS: readonly Scorer[] = [
  // Take the smallest share of GPUs, so a MIG slice is preferred to a whole card.
  { name: 'gpu-share', score: ({ devices }) => milligpusOf(devices) },
  // Spread the nodes of a multi-node job over different runners.
  { name: 'job-anti-affinity', score: ({ peers }) => peers },
  // Avoid a runner that an earlier queued container is waiting for.
  { name: 'reservation-penalty', score: ({ slot }) => Number(slot.reservation !== undefined) },
  // Avoid a runner that has recently failed to start a job.
  { name: 'failure-penalty', score: ({ slot }) => Number(slot.runner.suspect) },
  // Take the GPUs with the least memory that will do, and keep jobs that need no GPU off runners that have some.
  {
    name: 'gpu-fit',
    score: ({ container, slot, devices }) =>
      container.gpu ? (devices[0]?.memory ?? 0) : Number(slot.runner.gpus.length > 0),
  },
  // Prefer a runner that already has the image.
  {
    name: 'image-locality',
    score: ({ container, slot }) => Number(!slot.runner.holds.has(container.contents[0] ?? '')),
  },
  // Prefer the runner with the fewest inputs left to download.
  {
    name: 'input-locality',
    score: ({ container, slot }) => container.contents.filter((content) => !slot.runner.holds.has(content)).length,
  },
  // Prefer the runner with the fewest free cores, which keeps whole machines free for large jobs.
  { name: 'binpack', score: ({ slot }) => slot.free.millicores },
];

export const hasRoom = (needs: Needs, room: Room) =>
  fits(needs, room) && pickDevices(needs.gpu, room.gpus) !== undefined;

export function without(room: Room, share: Share, devices: readonly Device[]): Room {
  const gpus = devices.length > 0 ? room.gpus.filter((device) => !devices.includes(device)) : room.gpus;
  return { millicores: room.millicores - share.millicores, ram: room.ram - share.ram, gpus };
}

export function ableFor<S extends Slot>(needs: Needs, slots: readonly S[]): S[] {
  return slots.filter(({ runner }) => !runner.closed && couldHold(runner, needs) && !fullFolderFor(needs, runner));
}

/**
 * A placement for each container of a job, or undefined if one fits nowhere. Nodes spread over runners where possible.
 */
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
    const chosen = bestOf(options);
    if (!chosen) return undefined;
    placements.push(chosen);
  }
  return placements;
}

/** The candidate that ranks highest. Of equals, the first wins. */
function bestOf<T extends Candidate>(candidates: readonly T[]): T | undefined {
  let best: T | undefined;
  for (const candidate of candidates) if (!best || outranks(candidate, best)) best = candidate;
  return best;
}

function outranks(candidate: Candidate, other: Candidate): boolean {
  for (const { score } of SCORERS) {
    const difference = score(candidate) - score(other);
    if (difference !== 0) return difference < 0;
  }
  return false;
}

/**
 * Whether the placement takes resources that the runner's reservation is waiting for. A reservation that waits for a
 * GPU may leave cores to spare.
 */
export function overtakes(
  { container, slot: { reservation }, devices }: Placement<PlacementRequest, Slot>,
  room: Room,
): boolean {
  if (!reservation) return false;
  const { gpu } = reservation.container;
  return (
    !gpu || devices.some((device) => suits(device, gpu)) || !fits(reservation.container, without(room, container, []))
  );
}

function isAdmitted(option: Placement<PlacementRequest, Slot>, room: Room): boolean {
  const { reservation } = option.slot;
  return (
    !reservation ||
    !overtakes(option, room) ||
    (reservation.container.priority === option.container.priority && reservation.overtaken < MAX_OVERTAKES)
  );
}

/** The runner to reserve. A reserved runner only gets emptier, so a container keeps waiting for the same one. */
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
    runner: { ...runner, ...idle, features: lastingFeatures(runner.features) },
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
