import type { Store } from '../../store/store.js';
import { containerActivities } from './containers.js';
import { requestActivities } from './requests.js';
import { runnerRecordActivities } from './runners.js';
import { upkeepActivities } from './upkeep.js';

export function controlActivities(store: Store) {
  return {
    ...requestActivities(store),
    ...containerActivities(store),
    ...runnerRecordActivities(store),
    ...upkeepActivities(store),
  };
}

export type ControlActivities = ReturnType<typeof controlActivities>;
