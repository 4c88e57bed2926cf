export const HEARTBEAT_TIMEOUT_MS = 10_000;
const RUNNERS_PER_STEP = 20;

/**
 * How long a runner may be silent before it is away. Each heartbeat is a write in Temporal, so they are rarer in a
 * larger cluster, but never so rare that they add more than a third to `lostAfterMs`.
 */
export function awayAfterMs(runnerCount: number, lostAfterMs: number): number {
  const bySize = Math.ceil(runnerCount / RUNNERS_PER_STEP) * HEARTBEAT_TIMEOUT_MS;
  return Math.max(Math.min(bySize, Math.floor(lostAfterMs / 3)), HEARTBEAT_TIMEOUT_MS);
}

/** How often a remote runner of a small cluster asks whether its control process is still there. */
export const CONTACT_MS = HEARTBEAT_TIMEOUT_MS / 2;
export const LONGEST_CONTACT_MS = 30_000;

/** Contacts are spaced like heartbeats, so a runner still turns to another control process before it counts as away. */
export const contactMs = (awayMs: number) => Math.min(awayMs / 2, LONGEST_CONTACT_MS);
