import { type Device, milligpusOf, pickDevices, suits, WHOLE_CARD } from '../gpus/devices.js';
import { addShares, type Share } from '../requests/constraints.js';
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
  /** Set once a waiting job has reserved this runner. Later ones may only backfill around it. */
  reservation?: Reservation;
}

/** A waiting job's claim on one runner. */
export interface Reservation {
  /** The uuid of the job's container, or the id of its gang. */
  job: string;
  /** The job's containers that will run here. */
  containers: PlacementRequest[];
  /** When the job can start, in milliseconds. If `room` is missing, this is only the earliest that it could. */
  at: number;
  /** What will be free then. Missing if the job waits for a container whose end is not known. */
  room: Room | undefined;
  /** Shared by the job's reservations: how many jobs have passed it that may delay it. */
  tally: { overtaken: number };
}

export interface Placement<C, S> {
  container: C;
  slot: S;
  devices: Device[];
}

/**
 * How many containers of equal priority may overtake one that does not fit yet, when nobody can tell whether they delay
 * it. After that, the runner is kept for the waiting container.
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
  // Leave each free GPU its share of the machine's cores and memory.
  {
    name: 'stranded-gpus',
    score: ({ container, slot: { runner, free }, devices }) =>
      strandedGpus(runner, without(free, container, devices)) - strandedGpus(runner, free),
  },
  // Take the GPUs with the least memory that will do, and keep jobs that need no GPU off runners that have some.
  {
    name: 'gpu-fit',
    score: ({ container, slot, devices }) =>
      container.gpu ? (devices[0]?.memory ?? 0) : Number(slot.runner.gpus.length > 0),
  },
  // Prefer the runner with the fewest free GPUs, which keeps whole machines free for jobs that need many.
  { name: 'gpu-binpack', score: ({ container, slot }) => (container.gpu ? milligpusOf(slot.free.gpus) : 0) },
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
  return Object.assign(addShares(room, share, -1), { gpus });
}

/** The room with what a container held given back. */
export function withFreed(room: Room, runner: RunnerOffer, held: Share & { gpu_uuids: readonly string[] }): Room {
  const devices = held.gpu_uuids.length > 0 ? runner.gpus.filter(({ uuid }) => held.gpu_uuids.includes(uuid)) : [];
  const gpus = devices.length > 0 ? [...new Set([...room.gpus, ...devices])] : room.gpus;
  return Object.assign(addShares(room, held), { gpus });
}

/** Whether the containers fit side by side. */
export function allHaveRoom(containers: readonly Needs[], room: Room): boolean {
  let left = room;
  for (const container of containers) {
    const devices = fits(container, left) && pickDevices(container.gpu, left.gpus);
    if (!devices) return false;
    left = without(left, container, devices);
  }
  return true;
}

/** How many whole cards are free without their share of the machine's cores or memory. */
function strandedGpus({ capacity, gpus }: RunnerOffer, room: Room): number {
  if (room.gpus.length === 0) return 0;
  const served = milligpusOf(gpus) * Math.min(room.millicores / capacity.millicores, room.ram / capacity.ram);
  return Math.round(Math.max(milligpusOf(room.gpus) - served, 0) / WHOLE_CARD);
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
  admits: (option: Placement<C, S>, peers: readonly Placement<C, S>[]) => boolean = () => true,
): Placement<C, S>[] | undefined {
  const placements: Placement<C, S>[] = [];
  for (const container of job) {
    const roomy = slots.filter(({ free }) => fits(container, free));
    const options = ableFor(container, roomy).flatMap((slot) => {
      const peers = placements.filter((other) => other.slot === slot);
      const room = peers.reduce((left, peer) => without(left, peer.container, peer.devices), slot.free);
      const devices = fits(container, room) && pickDevices(container.gpu, room.gpus);
      const option = devices && { container, slot, devices, peers: peers.length };
      return option && admits(option, peers) ? option : [];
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

/** The runner to reserve when no start can be foreseen. A reserved runner only gets emptier, so a container keeps waiting for the same one. */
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
