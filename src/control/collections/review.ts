import { traceDamage } from '../../store/damage.js';
import type { Database } from '../../store/database.js';
import { releaseExpiredStorage } from '../sharing/storage-limit.js';

/** Frees the quota of expired collections, and finishes a search for damage that a restart cut short. */
export async function reviewStorage(db: Database): Promise<void> {
  await releaseExpiredStorage(db);
  await traceDamage(db);
}
