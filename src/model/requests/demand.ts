import type { Failure } from './failure.js';
import type { ContainerState, RequestState } from './states.js';
import type { Waiting } from './waiting.js';
import { waitingFor } from './waiting.js';

/** The combined demand of the unfinished requests that share a container. */
export interface Demand {
  priority: number;
  pause: boolean;
  /** Why the container has to stop, if it does. */
  stop: Failure | null;
}

interface RequestDemand {
  state: RequestState;
  priority: number | null;
  paused: boolean;
}

/** `lastToLeave` is the failure to report if no request is left. */
export function demandOn(state: ContainerState, requests: readonly RequestDemand[], lastToLeave: Failure): Demand {
  const wanting = requests.filter((request) => request.state === 'Committed' && request.priority);
  const priority = wanting.reduce((highest, request) => Math.max(highest, request.priority ?? 0), 0);
  const pause = wanting.length > 0 && wanting.every((request) => request.paused);
  if (requests.length === 0) return { priority, pause, stop: lastToLeave };
  if (priority === 0 && state === 'Running') {
    return { priority, pause, stop: { kind: 'held', message: 'it was stopped because its priority fell to 0' } };
  }
  return { priority, pause, stop: null };
}

/** Why a container that has not started must not start now, if there is a reason. */
export function holdReason(container: { priority: number; pause_wanted: boolean }): Waiting | null {
  if (container.priority === 0) return waitingFor('held');
  return container.pause_wanted ? waitingFor('paused') : null;
}
