import { MANY_JOBS } from './aging.js';
import type { RunnerState } from './placement.js';

// A queue group is one user's queued containers with equal needs and time limits. Its containers start in order,
// so a pass reads only the first few.

/** Beyond those that could start, a pass reads at most this many containers, whatever is queued. */
const MAX_READ_TO_WAIT = 1500;

/** `room` is the most containers that could start, if the smallest that is queued has `leastMillicores`. */
export function readLimits(
  runners: readonly Pick<RunnerState, 'closed' | 'capacity' | 'booked'>[],
  leastMillicores: number,
) {
  const room = runners.reduce(
    (total, { closed, capacity, booked }) =>
      total + (closed ? 0 : Math.floor(Math.max(capacity.millicores - booked.millicores, 0) / leastMillicores)),
    0,
  );
  return { room, perGroup: Math.max(room + 1, MANY_JOBS), inAll: room + MAX_READ_TO_WAIT };
}
