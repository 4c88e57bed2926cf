import { randomUUID } from 'node:crypto';
import { type Client, WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import { isUuid, type RecordType } from '../../model/ids.js';
import type { Probes } from '../../model/network/overlay.js';
import type { PushedImage } from '../../model/records/records.js';
import { ENFORCER_PREFIX, type Garbage, type Message } from '../../model/replay-contract.js';
import type { Failure } from '../../model/requests/failure.js';
import { asCode } from '../../model/requests/summary.js';
import {
  attributePairs,
  CONTAINER_WORKFLOW,
  CONTROL_QUEUE,
  changedSignal,
  ENFORCER_WORKFLOW,
  GARBAGE_WORKFLOW,
  NETWORK_WORKFLOW,
  NOTIFIER_WORKFLOW,
  PROBE_WORKFLOW,
  RECORDED,
  REQUEST_WORKFLOW,
  RESERVATION_WORKFLOW,
  RUNNER_WORKFLOW,
  SNAPSHOT_WORKFLOW,
  statusQuery,
  WORKSPACE_WORKFLOW,
} from '../../workflows/definitions.js';

/** An overloaded worker can be far behind, and to give up on it sooner would only add to its backlog. */
const CATCH_UP_MS = 30_000;

const WORKFLOW_OF = {
  container: CONTAINER_WORKFLOW,
  runner: RUNNER_WORKFLOW,
  address: RESERVATION_WORKFLOW,
  network: NETWORK_WORKFLOW,
  workspace: WORKSPACE_WORKFLOW,
  user: NOTIFIER_WORKFLOW,
};

/** Delivers a message to its workflow. Idempotent. True if it was a start, and the workflow had not been started. */
export async function deliver(temporal: Client, message: Message): Promise<boolean> {
  const { uuid, workflowId } = message;
  const isContainer = isUuid(uuid, 'container');
  const type =
    workflowId === ENFORCER_PREFIX + uuid
      ? ENFORCER_WORKFLOW
      : (Object.entries(WORKFLOW_OF).find(([record]) => isUuid(uuid, record as RecordType))?.[1] ?? REQUEST_WORKFLOW);
  // A completed workflow is not started again. A terminated one is, and resumes from its database record.
  const start = {
    workflowId,
    taskQueue: CONTROL_QUEUE,
    args: [{ uuid }],
    workflowIdReusePolicy:
      message.type === 'revive' ? ('ALLOW_DUPLICATE' as const) : ('ALLOW_DUPLICATE_FAILED_ONLY' as const),
  };
  try {
    if (message.type === 'start') {
      const { owner, state, runner } = message;
      const ofContainer = { container: uuid, status: state.toLowerCase(), ...(runner && { runner }) };
      await temporal.workflow.start(type, {
        ...start,
        requestEagerStart: true,
        staticSummary: asCode(message.summary),
        typedSearchAttributes: attributePairs({ owner, state, ...(isContainer && ofContainer) }),
      });
      return true;
    }
    await temporal.workflow.signalWithStart(type, { ...start, ...signalOf(message) });
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
  }
  return false;
}

/** Settles once a job's workflow has acted on its messages, since Temporal answers a query only after that. */
export async function caughtUp(temporal: Client, workflowId: string): Promise<void> {
  await temporal.withDeadline(Date.now() + CATCH_UP_MS, () =>
    temporal.workflow.getHandle(workflowId).query(statusQuery),
  );
}

function signalOf(message: Exclude<Message, { type: 'start' }>): { signal: string; signalArgs: unknown[] } {
  if (message.type !== 'command') return { signal: changedSignal.name, signalArgs: [] };
  const { command } = message;
  return {
    signal: command.name,
    signalArgs: command.name === 'setPriority' ? [command.priority, RECORDED] : [RECORDED],
  };
}

function execute<Result>(temporal: Client, type: string, purpose: string, input: object): Promise<Result> {
  return temporal.workflow.execute(type, {
    workflowId: `berth-${purpose}-${randomUUID()}`,
    taskQueue: CONTROL_QUEUE,
    args: [input],
  });
}

/** The workflows whose result a caller of the API waits for. */
export function workflowCalls(temporal: Client) {
  return {
    collectGarbage: (dryRun: boolean) => execute<Garbage>(temporal, GARBAGE_WORKFLOW, 'garbage', { dryRun }),
    probeLinks: (hub: string) => execute<Probes | null>(temporal, PROBE_WORKFLOW, 'probe', { hub }),
    snapshot: (uuid: string, tag: string) =>
      execute<PushedImage | { failure: Failure }>(temporal, SNAPSHOT_WORKFLOW, 'snapshot', { uuid, tag }),
  };
}
