import type { Writer } from '../../store/database.js';
import { dispatch } from '../containers/queue.js';
import { wakeWorkspace } from '../workspaces/holds.js';
import { enforcedContainers, wakeEnforcer } from './enforcers.js';
import { findPolicy, POLICY_SETTING, type StoredPolicy } from './policy.js';

export async function storePolicy(tx: Writer, policy: StoredPolicy): Promise<void> {
  const value = JSON.stringify(policy);
  if (JSON.stringify(await findPolicy(tx)) === value) return;
  await tx.sql
    .insertInto('settings')
    .values({ name: POLICY_SETTING, value })
    .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
    .execute();
  tx.record({ type: policy.problem ? 'policy.refused' : 'policy.loaded', path: policy.path, message: policy.problem });
  if (!policy.problem) await applyLimits(tx);
}

/**
 * Applies the limits again to all containers, workspaces and the queue. Call this when any user's limits may have
 * changed.
 */
export async function applyLimits(tx: Writer): Promise<void> {
  for (const uuid of await enforcedContainers(tx)) await wakeEnforcer(tx, uuid);
  for (const { uuid } of await tx.sql.selectFrom('workspaces').select('uuid').execute()) await wakeWorkspace(tx, uuid);
  await dispatch(tx);
}
