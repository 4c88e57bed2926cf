import type { Job } from '../model/records/records.js';
import { progressMark } from '../model/requests/states.js';
import { api } from './api.js';

/** A job of days may see many outages. */
export const LONG_PATIENCE = { retryTimeoutMs: 86_400_000 };

/** Returns the request once it passes the test, or is Final. */
export async function waitUntil(uuid: string, isDone: (job: Job) => boolean = () => false): Promise<Job> {
  for (let seen = ''; ; ) {
    const job = await api().json<Job>('GET', `/berth/v1/jobs/${uuid}`, {
      ...LONG_PATIENCE,
      query: { wait: 'change', seen },
    });
    if (job.state === 'Final' || isDone(job)) return job;
    seen = progressMark(job);
  }
}

export const exitCodeOf = ({ outcome, container }: Job) => (outcome === 'succeeded' ? 0 : container?.exit_code || 1);
