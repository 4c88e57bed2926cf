import {
  ApplicationFailure,
  type ChildWorkflowHandle,
  type ChildWorkflowOptions,
  startChild,
} from '@temporalio/workflow';
import type { RequestStatus } from '../model/replay-contract.js';
import type { RequestInput } from '../model/requests/request.js';
import { asCode, summaryOf } from '../model/requests/summary.js';
import { CONTROL_QUEUE, REQUEST_WORKFLOW, type RequestWorkflowInput } from './definitions.js';

// `berth/workflows`: what a user's own Temporal workflow imports.

export type { RequestStatus } from '../model/replay-contract.js';
export type { RequestInput } from '../model/requests/request.js';
export {
  CONTROL_QUEUE,
  cancelSignal,
  killSignal,
  pauseSignal,
  REQUEST_WORKFLOW,
  type RequestWorkflowInput,
  resumeSignal,
  setPrioritySignal,
  statusQuery,
} from './definitions.js';

type RequestWorkflow = (input: RequestWorkflowInput) => Promise<RequestStatus>;

export interface RequestOptions extends ChildWorkflowOptions {
  /** The name of the Berth user who owns the request. The first admin by default. */
  owner?: string;
}

/** Starts a request as a child workflow. If the parent ends first, the request is cancelled. */
export function startRequest(
  request: RequestInput,
  { owner, ...options }: RequestOptions = {},
): Promise<ChildWorkflowHandle<RequestWorkflow>> {
  if (Object.keys(request.secret_mounts ?? {}).length > 0) {
    throw ApplicationFailure.nonRetryable(
      "secret_mounts would be written to the child's history; submit through the API",
      'invalid',
    );
  }
  const { name = null, container_image, command } = request;
  return startChild<RequestWorkflow>(REQUEST_WORKFLOW, {
    taskQueue: CONTROL_QUEUE,
    parentClosePolicy: 'REQUEST_CANCEL',
    staticSummary: asCode(
      summaryOf({ name, container_image: String(container_image), command: Array.isArray(command) ? command : null }),
    ),
    ...options,
    args: [{ request, ...(owner && { owner }) }],
  });
}

/** Runs a request to its end. A job that fails is no error: look at `outcome`. A request that is refused is one. */
export async function runRequest(request: RequestInput, options?: RequestOptions): Promise<RequestStatus> {
  return (await startRequest(request, options)).result();
}
