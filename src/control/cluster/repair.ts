import { systemUuid } from '../../model/ids.js';
import { ENFORCER_PREFIX } from '../../model/replay-contract.js';
import { RESTORED } from '../../store/backup.js';
import { type Database, inBatches, type Reader, readSetting } from '../../store/database.js';
import { findHub } from '../network/overlay.js';
import { unfinishedNotifiers } from '../notifications/queue.js';

/** Every record that should have a running workflow. */
export async function unfinishedWork(db: Reader): Promise<{ uuid: string; workflowId: string }[]> {
  const requests = await db.sql
    .selectFrom('container_requests')
    .select(['uuid', 'workflow_id'])
    .where('state', 'in', ['Uncommitted', 'Committed'])
    .execute();
  const containers = await db.sql
    .selectFrom('containers')
    .select('uuid')
    .where('state', 'in', ['Queued', 'Locked', 'Running'])
    .execute();
  const runners = await db.sql.selectFrom('runners').select(['uuid', 'network']).execute();
  const reservations = await db.sql
    .selectFrom('addresses')
    .select('uuid')
    .where('expires_at', 'is not', null)
    .execute();
  const workspaces = await db.sql.selectFrom('workspaces').select('uuid').execute();
  const needsNetwork = runners.some(({ network }) => network) || (await findHub(db));
  const network = needsNetwork ? [{ uuid: systemUuid(db.clusterId, 'network') }] : [];
  return [
    ...[...runners, ...network, ...reservations, ...workspaces, ...containers].map(({ uuid }) => ({
      uuid,
      workflowId: uuid,
    })),
    ...(
      await db.sql
        .selectFrom('watches')
        .select('uuid')
        .union(db.sql.selectFrom('guests').select('uuid').where('docker_id', 'is not', null))
        .execute()
    ).map(({ uuid }) => ({ uuid, workflowId: ENFORCER_PREFIX + uuid })),
    ...(await unfinishedNotifiers(db)),
    ...requests.map(({ uuid, workflow_id }) => ({ uuid, workflowId: workflow_id })),
  ];
}

/** After a restore, or on a Temporal that has never seen these records, starts their workflows again. */
export async function reviveIfRestored(db: Database, temporalIsNew: boolean): Promise<void> {
  if (!temporalIsNew && (await readSetting(db, RESTORED)) === undefined) return;
  for (const batch of inBatches(await unfinishedWork(db), 200)) {
    await db.write(async (tx) => {
      for (const work of batch) await tx.send({ type: 'revive', ...work });
    });
  }
  await db.write((tx) => tx.sql.deleteFrom('settings').where('name', '=', RESTORED).execute());
}
