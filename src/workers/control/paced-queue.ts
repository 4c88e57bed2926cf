import { setTimeout as sleep } from 'node:timers/promises';
import { RoundRobin } from './round-robin.js';

/** The workflows that one user may have waiting inside Temporal, where tasks are served in order of arrival. */
export const WORKFLOWS_PER_ROUND = 4;
/** After a pause this long, the workflows that were woken before it count as served. */
const IDLE_MS = 100;
/** A message that cannot be delivered holds up its user's other messages for this long. It is retried meanwhile. */
export const DELIVERY_LIMIT_MS = 5000;

export interface Deliveries {
  hasMessages(workflowId: string): boolean;
  deliver(workflowId: string): Promise<void>;
  /** Called before a delivery. The function that it returns settles once the workflow has acted on that. */
  watch(workflowId: string): () => Promise<void>;
}

/** Workflows that have messages. They are woken a few at a time, no faster than the worker serves them. */
export class PacedQueue {
  readonly #queue = new RoundRobin();
  #isRunning = false;
  #idleSince = 0;
  #unconfirmed = 0;

  /** `giveWay` is awaited after each round, so that more pressing work can hold the next one back. */
  constructor(
    private readonly deliveries: Deliveries,
    private readonly giveWay: () => Promise<void>,
  ) {}

  add(workflowId: string, groups: readonly string[]): void {
    this.#queue.add(workflowId, groups);
    if (this.#isRunning) return;
    this.#isRunning = true;
    // The messages of one transaction are all added before the first round is chosen.
    queueMicrotask(() => void this.run());
  }

  private async run(): Promise<void> {
    if (performance.now() - this.#idleSince > IDLE_MS) this.#unconfirmed = 0;
    for (let round = this.nextRound(); round.length > 0; round = this.nextRound()) {
      await this.deliver(round);
      await this.giveWay();
    }
    this.#isRunning = false;
    this.#idleSince = performance.now();
  }

  private nextRound(): string[] {
    const round = new Set<string>();
    while (round.size < WORKFLOWS_PER_ROUND) {
      const workflowId = this.#queue.take();
      if (workflowId === undefined) break;
      // A workflow may be in several groups, and gets all of its messages at its first turn.
      if (this.deliveries.hasMessages(workflowId)) round.add(workflowId);
    }
    return [...round];
  }

  private async deliver(round: string[]): Promise<void> {
    this.#unconfirmed += round.length;
    const isFull = this.#unconfirmed >= WORKFLOWS_PER_ROUND;
    if (isFull) this.#unconfirmed = 0;
    const caughtUp = isFull ? this.deliveries.watch(round.at(-1) as string) : undefined;
    const delivered = Promise.all(round.map((workflowId) => this.deliveries.deliver(workflowId)));
    const limit = new AbortController();
    await Promise.race([delivered, sleep(DELIVERY_LIMIT_MS, undefined, { ref: false, signal: limit.signal })]);
    limit.abort();
    await caughtUp?.();
  }
}
