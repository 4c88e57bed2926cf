import { collectGarbage } from '../../control/collections/garbage.js';
import { reviewStorage } from '../../control/collections/review.js';
import type { Store } from '../../control/context.js';
import { withHeartbeat } from '../heartbeat.js';

export function upkeepActivities(store: Store) {
  return {
    collectGarbage: (dryRun: boolean) => withHeartbeat(() => collectGarbage(store, dryRun)),
    reviewStorage: () => withHeartbeat(() => reviewStorage(store.db)),
  };
}
