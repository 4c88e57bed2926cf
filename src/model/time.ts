/** RFC 3339 in UTC with nine decimals, as Arvados writes it. The fixed width makes it sort as text. */
export function timestamp(epochMs: number, extraNanoseconds = 0): string {
  return `${new Date(epochMs).toISOString().slice(0, -1)}${String(extraNanoseconds).padStart(6, '0')}Z`;
}

/** Any RFC 3339 time in the form of `timestamp`, with all its decimals kept. */
export function normalTimestamp(text: string): string {
  const decimals = /\.(\d+)/.exec(text)?.[1] ?? '';
  return timestamp(Date.parse(text), Number(decimals.padEnd(9, '0').slice(3, 9)));
}

export function later(time: string, milliseconds: number): string {
  return timestamp(Date.parse(time) + milliseconds);
}

/** Rounded up to a whole millisecond, so that a timer never fires before the time. */
export function addSeconds(time: string, seconds: number): string {
  return later(time, Math.ceil(seconds * 1000));
}

/** A strictly increasing clock, so that timestamps give the order of arrival. */
export function uniqueClock(now: () => number): () => string {
  let lastMicroseconds = 0;
  return () => {
    lastMicroseconds = Math.max(now() * 1000, lastMicroseconds + 1);
    return timestamp(Math.floor(lastMicroseconds / 1000), (lastMicroseconds % 1000) * 1000);
  };
}

/** A smaller change of the system's clock is not treated as a step. */
export const MIN_STEP_MS = 5000;

/** The system's clock, except that it ignores a step until it is told to follow it. */
export class SteadyClock {
  #offset = Date.now() - performance.now();
  #unique = this.#newUnique();

  readonly now = (): string => this.#unique();

  /** By how many milliseconds the system's clock has stepped, as the monotonic clock shows. */
  pendingStep(wall = Date.now()): number {
    const step = Math.round(wall - performance.now() - this.#offset);
    return Math.abs(step) > MIN_STEP_MS ? step : 0;
  }

  follow(step: number): void {
    this.#offset += step;
    this.#unique = this.#newUnique();
  }

  #newUnique(): () => string {
    return uniqueClock(() => {
      const wall = Date.now();
      return wall - this.pendingStep(wall);
    });
  }
}
