import { isUuid } from '../../model/ids.js';
import { inBatches, type Reader } from '../../store/database.js';

/** Whose turn a record's messages wait for. Within a user's turns, each path of `groups` gets its own. */
export interface DeliveryPlace {
  owner: string;
  groups: string[];
}

/**
 * The places of requests, and of containers that have no runner, by uuid: a user can make any number of those. All other
 * records hold resources or are Berth's own, and their messages do not wait.
 */
export async function deliveryPlaces(db: Reader, uuids: readonly string[]): Promise<Map<string, DeliveryPlace>> {
  const places = new Map<string, DeliveryPlace>();
  for (const batch of inBatches(uuids.filter((uuid) => isUuid(uuid, 'request')))) {
    const requests = await db.sql
      .selectFrom('container_requests')
      .select(['uuid', 'owner_uuid', 'batch_uuid', 'priority', 'runtime_constraints'])
      .where('uuid', 'in', batch)
      .execute();
    // Each kind of job in a batch reaches the scheduler early, so that none waits behind jobs that cannot start.
    for (const { uuid, owner_uuid, batch_uuid, priority, runtime_constraints } of requests) {
      const kind = JSON.stringify([priority, runtime_constraints]);
      places.set(uuid, { owner: owner_uuid, groups: ['request', batch_uuid ?? '', kind] });
    }
  }
  for (const batch of inBatches(uuids.filter((uuid) => isUuid(uuid, 'container')))) {
    const containers = await db.sql
      .selectFrom('containers')
      .select(['uuid', 'runtime_user_uuid', 'shape'])
      .where('uuid', 'in', batch)
      .where('runner', 'is', null)
      .execute();
    for (const { uuid, runtime_user_uuid, shape } of containers)
      places.set(uuid, { owner: runtime_user_uuid, groups: ['container', shape] });
  }
  return places;
}
