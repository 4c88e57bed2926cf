import { later, MIN_STEP_MS } from '../../model/time.js';
import { type Database, readSetting, saveSetting, type Writer } from '../../store/database.js';
import { updateContainer, wakeContainer } from '../containers/rows.js';
import { updateRequest, wakeRequest } from '../requests/rows.js';
import { allRunners, updateRunner } from '../runners/records.js';
import { wakeEnforcer } from '../sharing/enforcers.js';

/** The setting with the time of a control process's last health check. */
export const LAST_SEEN = 'last_seen_at';
const LAST_STEP = 'last_clock_step';
/** Control processes that see the same step within this time have seen one event. */
const SAME_STEP_MS = 60_000;

/**
 * Makes Berth's clock follow a step of the system's, and returns the step in milliseconds, or 0. The times from which
 * durations count move with it, so that no time limit, grace time or back-off becomes shorter or longer.
 */
export async function followClockStep(db: Database): Promise<number> {
  if (db.clock.pendingStep() === 0) return 0;
  return db.write(async (tx) => {
    const step = db.clock.pendingStep();
    if (step === 0) return 0;
    const [lastStep = 0, lastAt = 0]: number[] = JSON.parse((await readSetting(tx, LAST_STEP)) ?? '[]');
    if (Math.abs(step - lastStep) > MIN_STEP_MS || Math.abs(Date.now() - lastAt) > SAME_STEP_MS)
      await shiftTimes(tx, step);
    await saveSetting(tx, LAST_STEP, JSON.stringify([step, Date.now()]));
    db.clock.follow(step);
    await saveSetting(tx, LAST_SEEN, tx.now());
    return step;
  });
}

/** The same for a step back while Berth was down. In a shared database, a later time may be another machine's. */
export function followEarlierStep(db: Database): Promise<void> {
  return db.write(async (tx) => {
    const step = Date.parse(tx.now()) - Date.parse((await readSetting(tx, LAST_SEEN)) ?? tx.now());
    if (step < -MIN_STEP_MS && !db.isShared) await shiftTimes(tx, step);
    await saveSetting(tx, LAST_SEEN, tx.now());
  });
}

async function shiftTimes(tx: Writer, step: number): Promise<void> {
  const shifted = (time: string | null) => time && later(time, step);
  const running = tx.sql.selectFrom('containers').where('state', '=', 'Running').where('exited_at', 'is', null);
  for (const row of await running.select(['uuid', 'state', 'started_at', 'kill_at', 'checkpoint_due_at']).execute()) {
    await updateContainer(tx, row, {
      started_at: shifted(row.started_at),
      kill_at: shifted(row.kill_at),
      checkpoint_due_at: shifted(row.checkpoint_due_at),
    });
    await wakeContainer(tx, row.uuid);
  }
  for (const { uuid } of await tx.sql.selectFrom('watches').select('uuid').execute()) await wakeEnforcer(tx, uuid);
  const retrying = tx.sql.selectFrom('container_requests').where('state', '=', 'Committed');
  for (const row of await retrying.where('retry_at', 'is not', null).selectAll().execute())
    await wakeRequest(tx, await updateRequest(tx, row, { retry_at: shifted(row.retry_at) }));
  for (const runner of await allRunners(tx)) {
    const { set_aside } = runner;
    if (set_aside) await updateRunner(tx, runner, { set_aside: { ...set_aside, until: later(set_aside.until, step) } });
  }
}
