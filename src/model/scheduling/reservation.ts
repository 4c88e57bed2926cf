import type { Share } from '../requests/constraints.js';
import {
  ableFor,
  allHaveRoom,
  emptiest,
  least,
  type PlacementRequest,
  type Reservation,
  type Room,
  type Slot,
  withFreed,
} from './placement.js';
import type { Gang } from './queued.js';

/** Whatever holds part of a runner: a container, or a hold on GPUs. */
export interface Occupant extends Share {
  uuid: string;
  runner: string;
  gpu_uuids: readonly string[];
  /** When it is taken to end, in milliseconds. Null if that is not known. */
  endsAt: number | null;
}

export interface OccupiedSlot<R extends Slot['runner'] = Slot['runner']> extends Slot<R> {
  occupants: Occupant[];
}

export type Claim = Pick<Reservation, 'containers' | 'at' | 'room'>;

/**
 * Chooses the unreserved runners on which a job can start soonest. `yielding` has the uuids of the containers that will
 * make way for it. Empty if those runners could not hold all its nodes.
 */
export function claimsFor<S extends OccupiedSlot>(
  job: Gang,
  slots: readonly S[],
  yielding: ReadonlySet<string>,
  now: number,
): Map<S, Claim> {
  const open = slots.filter(({ reservation }) => !reservation);
  const timelines = new Map<S, Timeline>();
  function timelineOf(slot: S): Timeline {
    const timeline = timelines.get(slot) ?? new Timeline(slot, yielding, now);
    timelines.set(slot, timeline);
    return timeline;
  }

  const chosen = new Map<S, { containers: PlacementRequest[]; at: number | undefined }>();
  for (const container of job) {
    const options = ableFor(container, open).flatMap((slot) => {
      const containers = [...(chosen.get(slot)?.containers ?? []), container];
      if (containers.length > 1 && !allHaveRoom(containers, { ...slot.runner.capacity, gpus: slot.runner.gpus }))
        return [];
      return { slot, containers, at: timelineOf(slot).surelyFreeAt(containers) };
    });
    const foreseen = least(
      options.filter(({ at }) => at !== undefined),
      ({ at = 0, containers }) => [at, containers.length],
    );
    const fewest = Math.min(...options.map(({ containers }) => containers.length));
    const spread = options.filter(({ containers }) => containers.length === fewest).map(({ slot }) => slot);
    const guess = foreseen ? undefined : emptiest(spread, container);
    const best = foreseen ?? options.find(({ slot }) => slot === guess);
    if (!best) return new Map();
    chosen.set(best.slot, best);
  }

  // The nodes start together, so each runner may be used until the last of them is free.
  const at = Math.max(
    ...[...chosen].map(([slot, claim]) => claim.at ?? timelineOf(slot).earliestFreeAt(claim.containers)),
  );
  const isCertain = [...chosen.values()].every((claim) => claim.at !== undefined);
  return new Map(
    [...chosen].map(([slot, { containers }]) => [
      slot,
      { containers, at, room: isCertain ? timelineOf(slot).roomAt(at) : undefined },
    ]),
  );
}

/** How a runner empties, as its occupants with known ends leave. */
class Timeline {
  readonly #leaving: { occupant: Occupant; at: number }[];

  constructor(
    private readonly slot: OccupiedSlot,
    yielding: ReadonlySet<string>,
    private readonly now: number,
  ) {
    this.#leaving = slot.occupants
      .flatMap((occupant) => {
        const at = yielding.has(occupant.uuid) ? now : occupant.endsAt;
        return at === null ? [] : { occupant, at: Math.max(at, now) };
      })
      .sort((a, b) => a.at - b.at);
  }

  /** When the containers fit, even if the occupants with unknown ends stay. */
  surelyFreeAt(containers: readonly PlacementRequest[]): number | undefined {
    return this.firstFit(containers, this.slot.free);
  }

  /** When they would fit if the occupants with unknown ends left now. */
  earliestFreeAt(containers: readonly PlacementRequest[]): number {
    const { occupants, runner, free } = this.slot;
    const known = new Set(this.#leaving.map(({ occupant }) => occupant));
    const room = occupants.filter((one) => !known.has(one)).reduce((sum, one) => withFreed(sum, runner, one), free);
    return this.firstFit(containers, room) ?? this.now;
  }

  roomAt(time: number): Room {
    const { runner, free } = this.slot;
    return this.#leaving.reduce(
      (room, { occupant, at }) => (at <= time ? withFreed(room, runner, occupant) : room),
      free,
    );
  }

  private firstFit(containers: readonly PlacementRequest[], start: Room): number | undefined {
    let room = start;
    if (allHaveRoom(containers, room)) return this.now;
    for (const { occupant, at } of this.#leaving) {
      room = withFreed(room, this.slot.runner, occupant);
      if (allHaveRoom(containers, room)) return at;
    }
    return undefined;
  }
}
