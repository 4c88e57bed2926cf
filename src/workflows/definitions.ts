import { defineSearchAttributeKey, type SearchAttributePair } from '@temporalio/common';
import { defineQuery, defineSignal } from '@temporalio/workflow';
import type { Command, ContainerStatus, RequestStatus } from '../model/replay-contract.js';
import type { RequestInput } from '../model/requests/request.js';

export const CONTROL_QUEUE = 'berth-control';
export const NOTIFY_QUEUE = 'berth-notify';
export const runnerQueue = (runner: string) => `berth-runner-${runner}`;
export const hubQueue = (hub: string) => `berth-hub-${hub}`;

export const REQUEST_WORKFLOW = 'containerRequestWorkflow';
export const CONTAINER_WORKFLOW = 'containerWorkflow';

export const RUNNER_WORKFLOW = 'runnerWorkflow';
export const NETWORK_WORKFLOW = 'networkWorkflow';
export const RESERVATION_WORKFLOW = 'reservationWorkflow';
export const PROBE_WORKFLOW = 'probeWorkflow';
export const ENFORCER_WORKFLOW = 'wardenWorkflow';
export const WORKSPACE_WORKFLOW = 'workspaceWorkflow';
export const SNAPSHOT_WORKFLOW = 'snapshotWorkflow';
export const NOTIFIER_WORKFLOW = 'notifierWorkflow';
export const REPAIR_WORKFLOW = 'repairWorkflow';
export const GARBAGE_WORKFLOW = 'garbageWorkflow';
export const HEALTH_WORKFLOW = 'healthWorkflow';

export type RequestWorkflowInput =
  /** A request that is already stored. `commands` are signals carried over from the run before. */
  | { uuid: string; commands?: Command[] }
  /** A request given inline. Its owner is a user's name, and the first admin by default. */
  | { request: RequestInput; owner?: string };

/** From 0 to 1000. */
export const setPrioritySignal = defineSignal<[priority: number]>('setPriority');
export const cancelSignal = defineSignal('cancel');
export const killSignal = defineSignal('kill');
export const pauseSignal = defineSignal('pause');
export const resumeSignal = defineSignal('resume');
export const statusQuery = defineQuery<RequestStatus | null>('status');

/** The last argument of a signal whose command the API has already carried out. */
export const RECORDED = { recorded: true };

/** Tells a workflow to read its record again. The signal has no payload, so a duplicate is harmless. */
export const changedSignal = defineSignal('changed');
export const containerStatusQuery = defineQuery<ContainerStatus | null>('status');
export const timerPendingQuery = defineQuery<boolean>('timerPending');

export const SEARCH_ATTRIBUTES = {
  owner: defineSearchAttributeKey('BerthOwner', 'KEYWORD'),
  state: defineSearchAttributeKey('BerthState', 'KEYWORD'),
  status: defineSearchAttributeKey('BerthStatus', 'KEYWORD'),
  runner: defineSearchAttributeKey('BerthRunner', 'KEYWORD'),
  container: defineSearchAttributeKey('BerthContainer', 'KEYWORD'),
};

export type Attribute = keyof typeof SEARCH_ATTRIBUTES;

export function attributePairs(values: Partial<Record<Attribute, string>>): SearchAttributePair[] {
  return Object.entries(values).map(([name, value]) => ({ key: SEARCH_ATTRIBUTES[name as Attribute], value }));
}
