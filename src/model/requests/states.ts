export const REQUEST_STATES = ['Uncommitted', 'Committed', 'Final'] as const;
export const CONTAINER_STATES = ['Queued', 'Locked', 'Running', 'Complete', 'Cancelled'] as const;
export const OUTCOMES = ['succeeded', 'failed', 'cancelled', 'expired', 'unsatisfied'] as const;

export type RequestState = (typeof REQUEST_STATES)[number];
export type ContainerState = (typeof CONTAINER_STATES)[number];
export type Outcome = (typeof OUTCOMES)[number];

export const MAX_PRIORITY = 1000;
export const DEFAULT_PRIORITY = 500;

const NEXT_STATES: Record<ContainerState, readonly ContainerState[]> = {
  Queued: ['Locked', 'Cancelled'],
  Locked: ['Queued', 'Running', 'Cancelled'],
  Running: ['Complete', 'Cancelled'],
  Complete: [],
  Cancelled: [],
};

export function mayBecome(from: ContainerState, to: ContainerState): boolean {
  return NEXT_STATES[from].includes(to);
}

export function hasEnded(state: ContainerState): boolean {
  return NEXT_STATES[state].length === 0;
}

/** In these states a container is assigned to a runner, and holds resources there. */
export function isOnRunner(state: ContainerState): boolean {
  return state === 'Locked' || state === 'Running';
}

export function isPriority(value: unknown): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= MAX_PRIORITY;
}

export const STATUSES = ['draft', 'held', 'waiting', 'queued', 'starting', 'running', 'paused', ...OUTCOMES] as const;
export type Status = (typeof STATUSES)[number];

/** A request's status in one word, from its own state and its container's. */
export function statusOf(
  request: { state: RequestState; outcome: Outcome | null; priority: number | null; paused: boolean },
  container: { state: ContainerState; paused: boolean } | undefined,
): Status {
  if (request.outcome) return request.outcome;
  if (request.state === 'Uncommitted') return 'draft';
  if (request.priority === 0) return 'held';
  if (container?.state === 'Running') return container.paused ? 'paused' : 'running';
  if (container?.state === 'Locked') return 'starting';
  if (request.paused) return 'paused';
  return container?.state === 'Queued' ? 'queued' : 'waiting';
}

/** A value that changes whenever the request's status, waiting reason or attempt does. */
export function progressMark(job: { status: Status; waiting_reason: string | null; attempts: unknown[] }): string {
  return `${job.status}/${job.attempts.length}/${job.waiting_reason?.slice(0, 200).replace(/\W/g, '') ?? ''}`;
}
