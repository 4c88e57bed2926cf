import { dispatch } from '../containers/queue.js';
import type { Writer } from '../database.js';
import { wakeWorkspace } from '../workspaces/holds.js';
import { findPolicy, POLICY_SETTING, type StoredPolicy } from './policy.js';
import { wakeWarden, watchedContainers } from './wardens.js';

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

/** For when anybody's limits may have changed. */
export async function applyLimits(tx: Writer): Promise<void> {
  for (const uuid of await watchedContainers(tx)) await wakeWarden(tx, uuid);
  for (const { uuid } of await tx.sql.selectFrom('workspaces').select('uuid').execute()) await wakeWorkspace(tx, uuid);
  await dispatch(tx);
}
