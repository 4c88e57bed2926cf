import { awayAfterMs } from '../../model/runners/heartbeat.js';
import type { Reader, Writer } from '../../store/database.js';
import { fixedQuery } from '../../store/query-by-key.js';

const runnerCount = fixedQuery((sql) =>
  sql.selectFrom('runners').select(({ fn }) => fn.countAll<number>().as('count')),
);

export async function awayTimeOf(db: Reader): Promise<number> {
  return awayAfterMs((await runnerCount(db))[0]?.count ?? 0, db.policy.lostRunnerMs);
}

/** Call this after a runner has been added or removed. The others' workflows are woken if that changes their pace. */
export async function repaceHeartbeats(tx: Writer, added: 1 | -1): Promise<void> {
  const runners = await tx.sql.selectFrom('runners').select(['uuid', 'presence']).execute();
  const { lostRunnerMs } = tx.policy;
  if (awayAfterMs(runners.length, lostRunnerMs) === awayAfterMs(runners.length - added, lostRunnerMs)) return;
  for (const { uuid, presence } of runners)
    if (presence === 'present') await tx.send({ type: 'changed', workflowId: uuid, uuid, urgent: false });
}
