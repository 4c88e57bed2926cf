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
import { hubQueue, runnerQueue } from './definitions.js';

const UNTIL_IT_WORKS = { initialInterval: '200ms', maximumInterval: '5s' } as const;

/** Work on the records. It runs in the control process, beside the workflow, and so costs no trip through a queue. */
export function control(summary: string) {
  return proxyLocalActivities<ControlActivities>({ summary, startToCloseTimeout: '2m', retry: UNTIL_IT_WORKS });
}

export const HEARTBEAT_TIMEOUT_MS = 10_000;

/** It may take any time, so only a missing heartbeat shows that its process has died. */
const LONG_WORK = {
  startToCloseTimeout: '3650d',
  heartbeatTimeout: HEARTBEAT_TIMEOUT_MS,
  retry: UNTIL_IT_WORKS,
  // A dead runner cannot confirm a cancel. A live one ends a container's last step before it starts the next.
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

/** What a runner's activity gave up with. */
export function failureOf(error: unknown): Failure {
  const cause = error instanceof ActivityFailure ? error.cause : error;
  const kind = FAILURE_KINDS.find((known) => cause instanceof ApplicationFailure && cause.type === known);
  return { kind: kind ?? 'runner', message: messageOf(cause) };
}
