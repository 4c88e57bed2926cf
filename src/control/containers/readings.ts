import type { Reading } from '../../model/records/records.js';
import type { Database, Reader } from '../../store/database.js';

/** Stores one sample of a container's use of cores, memory and GPUs. */
export async function addReading(
  db: Database,
  containerUuid: string,
  reading: Omit<Reading, 'taken_at'>,
): Promise<void> {
  await db.sql
    .insertInto('readings')
    .values({ ...reading, container_uuid: containerUuid, taken_at: db.now() })
    .execute();
}

export function readingsOf(db: Reader, containerUuid: string): Promise<Reading[]> {
  return db.sql
    .selectFrom('readings')
    .select(['taken_at', 'cpu_seconds', 'ram', 'peak_ram', 'gpu_percent', 'gpu_memory', 'gpu_memory_total'])
    .where('container_uuid', '=', containerUuid)
    .orderBy('taken_at')
    .execute();
}
