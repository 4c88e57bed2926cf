import type { Writer } from '../../store/database.js';

/**
 * Keeps a batch's or a container's waiting jobs from starting while they are cancelled one by one.
 * A container that others want may still start.
 */
export async function pauseWaiting(
  tx: Writer,
  column: 'batch_uuid' | 'requesting_container_uuid',
  uuid: string,
): Promise<void> {
  const onRunners = tx.sql.selectFrom('allocations').select('container_uuid');
  await tx.sql
    .updateTable('container_requests')
    .set({ paused: true })
    .where(column, '=', uuid)
    .where('state', '!=', 'Final')
    .where((eb) => eb('container_uuid', 'is', null).or('container_uuid', 'not in', onRunners))
    .execute();
  const attached = tx.sql.selectFrom('container_requests').select('container_uuid').where('attached', '=', true);
  await tx.sql
    .updateTable('containers')
    .set({ pause_wanted: true })
    .where('state', '=', 'Queued')
    .where('uuid', 'in', attached.where(column, '=', uuid))
    .where(({ not, exists, selectFrom }) =>
      not(
        exists(
          selectFrom('container_requests as other')
            .select('other.uuid')
            .whereRef('other.container_uuid', '=', 'containers.uuid')
            .where('other.attached', '=', true)
            .where('other.paused', '=', false),
        ),
      ),
    )
    .execute();
}
