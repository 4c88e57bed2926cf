import type { Store } from '../../store/store.js';
import { containerActivities } from './containers.js';
import { type LocalImages, requestActivities } from './requests.js';

export function controlActivities(store: Store, localImages: LocalImages | undefined) {
  return { ...requestActivities(store, localImages), ...containerActivities(store) };
}

export type ControlActivities = ReturnType<typeof controlActivities>;
