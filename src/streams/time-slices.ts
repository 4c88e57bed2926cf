import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICE_MS = 10;

let lastInQueue: Promise<void> = Promise.resolve();

/**
 * Lets the event loop run. One caller goes on in each turn of the loop, so that many long tasks at once delay other work
 * no more than a single one does.
 */
export function yieldToOthers(): Promise<void> {
  lastInQueue = lastInQueue.then(() => nextTurn());
  return lastInQueue;
}

/** Cuts a long task into short runs. Awaiting a query does not do that, since SQLite answers within the same turn. */
export class TimeSlice {
  #endsAt = performance.now() + SLICE_MS;

  get isOver(): boolean {
    return performance.now() >= this.#endsAt;
  }

  async yieldIfOver(): Promise<void> {
    if (!this.isOver) return;
    await yieldToOthers();
    this.#endsAt = performance.now() + SLICE_MS;
  }
}

/** A computation that yields wherever it may be interrupted. */
export type Steps<Result> = Generator<undefined, Result, undefined>;

export async function inSlices<Result>(steps: Steps<Result>): Promise<Result> {
  for (const slice = new TimeSlice(); ; ) {
    const step = steps.next();
    if (step.done) return step.value;
    if (slice.isOver) await slice.yieldIfOver();
  }
}

export function atOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
