import type { Logger } from 'pino';
import { followClockStep } from '../../control/cluster/clock-steps.js';
import { wakeOverdue } from '../../control/cluster/overdue.js';
import { later } from '../../model/time.js';
import type { Database } from '../../store/database.js';
import { repeat } from './repeat.js';

const CLOCK_CHECK_MS = 1000;
const OVERDUE_CHECK_MS = 5000;
/** A timer in Temporal may be a second late, and its workflow then needs a moment to act. */
const LATE_MS = 2000;

/** Keeps jobs' deadlines whatever happens to the system's clock or to Temporal's timers. */
export function keepTime(db: Database, logger: Logger, signal: AbortSignal): Promise<void> {
  let [after, checkedAt] = ['', 0];
  return repeat(signal, async () => {
    try {
      const step = await followClockStep(db);
      if (step !== 0) {
        logger.warn({ seconds: Math.round(step / 1000) }, "The system's clock has stepped");
        after = '';
      }
      if (performance.now() - checkedAt >= OVERDUE_CHECK_MS) {
        const until = later(db.now(), -LATE_MS);
        checkedAt = performance.now();
        await wakeOverdue(db, { after, until });
        after = until;
      }
    } catch (err) {
      logger.warn({ err }, 'Cannot look for overdue work');
    }
    return CLOCK_CHECK_MS;
  });
}
