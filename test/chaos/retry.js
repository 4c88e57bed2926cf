import { setTimeout as sleep } from 'node:timers/promises';

export const JOB_TIMEOUT_MS = 300_000;

/** Repeats a call to the API until the control host is back. */
export async function persistently(work) {
  for (const end = Date.now() + JOB_TIMEOUT_MS; ; await sleep(250)) {
    try {
      return await work();
    } catch (error) {
      if (error.status < 500 || error.name === 'TimeoutError' || Date.now() > end) throw error;
    }
  }
}
