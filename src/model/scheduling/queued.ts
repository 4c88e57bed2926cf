import type { WaitingKind } from '../requests/waiting.js';
import type { Limits } from '../sharing/limits.js';
import type { RunLength } from './lengths.js';
import type { PlacementRequest } from './placement.js';
import type { Use } from './quota.js';

export interface QueuedContainer extends PlacementRequest {
  uuid: string;
  user: string;
  created_at: string;
  /** Equal for containers with equal needs. */
  shape: string;
  /** How many later arrivals, which may have delayed it, have started on the runners that it is waiting for. */
  overtaken: number;
  /** The multi-node job that this container is a node of, and that job's number of nodes. */
  gang: string | null;
  node_count: number | null;
  length?: RunLength;
  preemptible?: boolean;
  /** Why it waited in the last pass. */
  waiting_kind?: WaitingKind | null;
}

export interface Account {
  limits: Limits;
  held: Use;
  /** Recent usage, as cost times seconds. Older usage decays. */
  recent: number;
  /** The bytes that the user stores. They are read only for a user who has a `max_storage`. */
  stored?: number;
  /** When a job of the user's last started from the first place that a long wait had given it. */
  promotedAt?: string | null;
}

/** The containers of one job, which start all at once or not at all. */
export type Gang<C = QueuedContainer> = [C, ...C[]];

export const keyOf = ([first]: Gang) => first.gang ?? first.uuid;

/** The jobs of a queue, by priority and then by arrival. */
export function jobsOf<C extends QueuedContainer>(queue: readonly C[]): Gang<C>[] {
  const jobs = new Map<string, Gang<C>>();
  for (const container of queue.toSorted((a, b) => b.priority - a.priority || (a.created_at < b.created_at ? -1 : 1))) {
    const key = container.gang ?? container.uuid;
    if (!jobs.get(key)?.push(container)) jobs.set(key, [container]);
  }
  return [...jobs.values()];
}
