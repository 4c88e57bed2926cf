import type { Store } from '../../store/store.js';
import { containerActivities } from './containers.js';
import { networkActivities } from './network.js';
import { requestActivities } from './requests.js';
import { runnerRecordActivities } from './runners.js';
import { sharingActivities } from './sharing.js';
import { upkeepActivities } from './upkeep.js';

export function controlActivities(store: Store) {
  return {
    ...requestActivities(store),
    ...containerActivities(store),
    ...runnerRecordActivities(store),
    ...networkActivities(store),
    ...sharingActivities(store),
    ...upkeepActivities(store),
  };
}

export type ControlActivities = ReturnType<typeof controlActivities>;
