import { ENFORCER_PREFIX } from '../../model/replay-contract.js';
import type { Reader, Writer } from '../../store/database.js';

/**
 * Starts or wakes the limit enforcer: the workflow that applies the policy's timers to a job or an unmanaged container.
 */
export function wakeEnforcer(tx: Writer, uuid: string): Promise<void> {
  return tx.send({ type: 'revive', workflowId: ENFORCER_PREFIX + uuid, uuid });
}

export async function enforcedContainers(db: Reader): Promise<string[]> {
  const jobs = await db.sql.selectFrom('containers').select('uuid').where('state', '=', 'Running').execute();
  const unmanaged = await db.sql.selectFrom('guests').select('uuid').where('docker_id', 'is not', null).execute();
  return [...jobs, ...unmanaged].map(({ uuid }) => uuid);
}
