import {
  ActivityFailure,
  type ActivityOptions,
  ApplicationFailure,
  proxyActivities,
  proxyLocalActivities,
} from '@temporalio/workflow';
import type { HubActivities } from '../activities/control/hub.js';
import type { ControlActivities } from '../activities/control/index.js';
import type { RunnerActivities } from '../activities/runner/index.js';
import { messageOf } from '../model/refusal.js';
import { FAILURE_KINDS, type Failure } from '../model/requests/failure.js';
import { shorten } from '../model/requests/summary.js';
import { HEARTBEAT_TIMEOUT_MS } from '../model/runners/heartbeat.js';
import { hubQueue, runnerQueue } from './definitions.js';

const RETRY_FOREVER = { initialInterval: '200ms', maximumInterval: '5s' } as const;

/**
 * A local activity holds one of the worker's few workflow slots while it runs, and while it waits for a retry in the
 * worker. So only its first retry waits there. Later ones wait on a timer in Temporal, which frees the slot.
 */
const RETRY_ON_A_TIMER = {
  retry: { initialInterval: '20ms', backoffCoefficient: 6, maximumInterval: '30s' },
  localRetryThreshold: '100ms',
} as const;

/** Short database work, as local activities: they run in the workflow's process and skip the task queue. */
export function control(summary: string) {
  return proxyLocalActivities<ControlActivities>({ summary, startToCloseTimeout: '2m', ...RETRY_ON_A_TIMER });
}

/** For activities of unbounded length: only a missed heartbeat shows that the worker has died. */
const LONG_WORK = {
  startToCloseTimeout: '3650d',
  heartbeatTimeout: HEARTBEAT_TIMEOUT_MS,
  retry: RETRY_FOREVER,
  // Do not wait for confirmation, which a dead runner never sends. A live runner runs a container's steps in turn.
  cancellationType: 'TRY_CANCEL',
} as const;

/** Work in the control process that is too long for a local activity. */
export function onControl(summary: string, options: Partial<ActivityOptions> = {}) {
  return proxyActivities<ControlActivities>({ ...LONG_WORK, summary, ...options });
}

export function onRunner(runner: string, summary: string, options: Partial<ActivityOptions> = {}) {
  return proxyActivities<RunnerActivities>({
    ...LONG_WORK,
    summary: shorten(summary, 90),
    taskQueue: runnerQueue(runner),
    ...options,
  });
}

export function onHub(hub: string, summary: string, options: Partial<ActivityOptions>) {
  return proxyActivities<HubActivities>({ ...LONG_WORK, summary, taskQueue: hubQueue(hub), ...options });
}

/** Converts an activity's error to a job failure. An unknown error counts as the runner's fault. */
export function failureOf(error: unknown): Failure {
  const cause = error instanceof ActivityFailure ? error.cause : error;
  const kind = FAILURE_KINDS.find((known) => cause instanceof ApplicationFailure && cause.type === known);
  return { kind: kind ?? 'runner', message: messageOf(cause) };
}
