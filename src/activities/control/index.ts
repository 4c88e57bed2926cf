import type { Client } from '@temporalio/client';
import type { Store } from '../../control/context.js';
import { containerActivities } from './containers.js';
import { networkActivities } from './network.js';
import { notificationRecordActivities } from './notifications.js';
import { repairActivities } from './repair.js';
import { requestActivities } from './requests.js';
import { runnerRecordActivities } from './runners.js';
import { sharingActivities } from './sharing.js';
import { upkeepActivities } from './upkeep.js';
import { workspaceRecordActivities } from './workspaces.js';

export function controlActivities(store: Store, temporal: Client) {
  return {
    ...requestActivities(store),
    ...containerActivities(store),
    ...runnerRecordActivities(store),
    ...networkActivities(store),
    ...sharingActivities(store),
    ...workspaceRecordActivities(store),
    ...repairActivities(store, temporal),
    ...upkeepActivities(store),
    ...notificationRecordActivities(store),
  };
}

export type ControlActivities = ReturnType<typeof controlActivities>;
