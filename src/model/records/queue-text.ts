import prettyMs from 'pretty-ms';
import type { QueueEntry } from './queue.js';

// How `berth queue` and the dashboard spell an entry of the queue.

export const spelled = (milliseconds: number) =>
  prettyMs(Math.max(milliseconds, 1000), { unitCount: 2, secondsDecimalDigits: 0 });

/** What is left of the time limit or, without one, of the predicted length. */
export function timeLeft({ started_at, time_limit, expected_start, expected_end }: QueueEntry, now: number): string {
  if (time_limit) return spelled(time_limit * 1000 - (started_at ? now - Date.parse(started_at) : 0));
  const from = expected_start ? Date.parse(expected_start) : now;
  return expected_end ? `~${spelled(Date.parse(expected_end) - from)}` : 'unknown';
}

export const runnersOf = ({ runners }: QueueEntry) =>
  runners.length > 2 ? `${runners[0]} and ${runners.length - 1} more` : runners.join(',');
