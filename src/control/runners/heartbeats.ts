import { awayAfterMs } from '../../model/runners/heartbeat.js';
import type { Reader, Writer } from '../../store/database.js';

const runnersOf = (db: Reader) => db.sql.selectFrom('runners').select(['uuid', 'presence']).execute();

export async function awayTimeOf(db: Reader): Promise<number> {
  return awayAfterMs((await runnersOf(db)).length, db.policy.lostRunnerMs);
}

/** Call this after a runner has been added or removed. The others' workflows are woken if that changes their pace. */
export async function repaceHeartbeats(tx: Writer, added: 1 | -1): Promise<void> {
  const [runners, { lostRunnerMs }] = [await runnersOf(tx), tx.policy];
  if (awayAfterMs(runners.length, lostRunnerMs) === awayAfterMs(runners.length - added, lostRunnerMs)) return;
  for (const { uuid, presence } of runners)
    if (presence === 'present') await tx.send({ type: 'changed', workflowId: uuid, uuid, urgent: false });
}
