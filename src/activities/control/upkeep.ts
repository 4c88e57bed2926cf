import { collectGarbage } from '../../store/garbage.js';
import type { Store } from '../../store/store.js';
import { withHeartbeat } from '../heartbeat.js';

export function upkeepActivities(store: Store) {
  return {
    collectGarbage: (dryRun: boolean) => withHeartbeat(() => collectGarbage(store, dryRun)),
  };
}
