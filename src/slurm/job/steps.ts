import type { NodeResources } from './spec.js';

/** What a step wants of the job's nodes. */
export interface StepAsk {
  /** For each of its nodes. `rank` is set if it has to be that one. */
  shares: { cpus: number; gpus: number; rank?: number | undefined }[];
  excluded: number[];
  /** It shares cores and GPUs with other steps, and so never waits. */
  overlaps: boolean;
}

export interface Grant {
  step: number;
  nodes: { rank: number; gpus: number[] }[];
}

interface Room {
  cpus: number;
  gpus: number[];
}

const emptyRooms = (nodes: readonly NodeResources[]): Room[] =>
  nodes.map(({ cpus, gpus }) => ({ cpus, gpus: Array.from({ length: gpus }, (_, index) => index) }));

/** Shares a job's cores and GPUs among its steps. A step waits until there is room, as `srun ... &` in a loop expects. */
export class Steps {
  readonly #rooms: Room[];
  readonly #waiting = new Set<() => void>();
  #count = 0;

  constructor(private readonly nodes: readonly NodeResources[]) {
    this.#rooms = emptyRooms(nodes);
  }

  /** Calls `grant` once there is room, and returns a function that gives it back. Undefined if there never will be. */
  ask(ask: StepAsk, grant: (grant: Grant) => void): (() => void) | undefined {
    if (!this.place(ask, emptyRooms(this.nodes))) return undefined;
    const rooms = ask.overlaps ? emptyRooms(this.nodes) : this.#rooms;
    let held: ReturnType<Steps['place']>;
    const attempt = () => {
      held = this.place(ask, rooms);
      if (!held) return;
      this.#waiting.delete(attempt);
      for (const { room, cpus, gpus } of held) {
        room.cpus -= cpus;
        room.gpus = room.gpus.filter((index) => !gpus.includes(index));
      }
      grant({ step: this.#count++, nodes: held.map(({ rank, gpus }) => ({ rank, gpus })) });
    };
    this.#waiting.add(attempt);
    attempt();
    return () => {
      this.#waiting.delete(attempt);
      for (const { room, cpus, gpus } of held ?? []) {
        room.cpus += cpus;
        room.gpus = [...room.gpus, ...gpus].sort((a, b) => a - b);
      }
      for (const other of this.#waiting) other();
    };
  }

  private place({ shares, excluded }: StepAsk, rooms: Room[]) {
    const taken = new Set([...excluded, ...shares.flatMap(({ rank }) => rank ?? [])]);
    const placed = [];
    for (const share of shares) {
      // A step may put more tasks on a node than it has cores, and then takes them all.
      const cpusOn = (rank: number) => Math.min(share.cpus, Number(this.nodes[rank]?.cpus));
      const rank = rooms.findIndex(
        (room, at) =>
          (share.rank === undefined ? !taken.has(at) : share.rank === at) &&
          room.cpus >= cpusOn(at) &&
          room.gpus.length >= share.gpus,
      );
      const room = rooms[rank];
      if (!room) return undefined;
      taken.add(rank);
      placed.push({ rank, room, cpus: cpusOn(rank), gpus: room.gpus.slice(0, share.gpus) });
    }
    return placed;
  }
}
