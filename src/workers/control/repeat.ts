import { setTimeout as sleep } from 'node:timers/promises';

/** Runs `work` until the signal aborts. `work` must not reject, and returns the pause before its next run. */
export async function repeat(signal: AbortSignal, work: () => Promise<number>): Promise<void> {
  while (!signal.aborted) await sleep(await work(), undefined, { signal }).catch(() => {});
}
