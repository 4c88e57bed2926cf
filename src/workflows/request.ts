import { ApplicationFailure, CancellationScope, continueAsNew, setHandler, workflowInfo } from '@temporalio/workflow';
import type { RequestProgress, RequestStatus, RequestStep } from '../model/replay-contract.js';
import { CommandInbox } from './commands.js';
import { type RequestWorkflowInput, statusQuery } from './definitions.js';
import { display } from './display.js';
import { Fetch } from './fetch.js';
import { control } from './proxies.js';

/**
 * The life of one request. Each step reads the request's record and names the next one, so the workflow can start, or
 * start again, at any point, and passes over the steps that do not apply.
 */
export async function containerRequestWorkflow(input: RequestWorkflowInput): Promise<RequestStatus> {
  if (typeof input !== 'object' || input === null || !('uuid' in input || 'request' in input)) {
    throw ApplicationFailure.nonRetryable('expected { request: { container_image, ... } } as the input', 'invalid');
  }
  const request = new TrackedRequest(new CommandInbox('uuid' in input ? (input.commands ?? []) : []));
  setHandler(statusQuery, () => request.status);

  // Cancelling the workflow becomes a cancel command, which needs the activities to keep running.
  return CancellationScope.nonCancellable(async () => {
    request.uuid = 'uuid' in input ? input.uuid : await admit(input);
    for (;;) {
      // 1. Wait for the requests that it depends on, for its start time, or for its owner to commit it.
      while (request.needs('blocked')) await request.waitForChange('See whether it may start');

      // 2. Resolve its image and its git mounts, if they have to be fetched first.
      while (request.needs('fetch')) await request.waitForFetch();

      // 3. Reuse an identical container, or create one.
      if (request.needs('satisfy')) await request.satisfy();

      // 4. Follow the container until it ends. It has a workflow of its own, which other requests may share.
      while (request.needs('follow')) await request.waitForChange('See how its container is doing');

      // 5. If the failure is worth another attempt, back off and go round again.
      while (request.needs('back off')) await request.waitForChange('See whether it is time to try again');

      // 6. End with the outcome.
      if (request.status?.state === 'Final') return request.status;
    }
  });
}

function admit(input: { request: unknown; owner?: unknown }): Promise<string> {
  const { workflowId, firstExecutionRunId } = workflowInfo();
  return control('Check and store the request').admitRequest({ ...input, workflowId, key: firstExecutionRunId });
}

/** The request as its workflow last read it, and the steps that move it on. */
class TrackedRequest {
  uuid = '';
  status: RequestStatus | null = null;
  #step: RequestStep = { next: 'satisfy' };
  readonly #fetch = new Fetch();

  constructor(private readonly inbox: CommandInbox) {}

  needs(phase: 'blocked' | 'fetch' | 'satisfy' | 'follow' | 'back off'): boolean {
    const step = this.#step;
    if (step.next === 'wait') return phase === (step.phase ?? 'follow');
    return phase === (step.next === 'fetch image' || step.next === 'fetch repositories' ? 'fetch' : step.next);
  }

  /** Sleeps until the record changes, a signal comes or a timer fires, and then reconciles the record. */
  async waitForChange(summary: string): Promise<void> {
    if (this.#step.next === 'wait') await this.inbox.wait(this.#step);
    await this.advance(() => control(summary).reviewRequest(this.uuid));
  }

  /** A signal wakes the workflow and leaves the fetch running. */
  async waitForFetch(): Promise<void> {
    const step = this.#step;
    if (step.next !== 'fetch image' && step.next !== 'fetch repositories') return;
    this.#fetch.ensure(this.uuid, step);
    await this.inbox.wait({ until: step.until, timer: 'Expiry' }, () => this.#fetch.hasEnded);
    await this.satisfy();
  }

  satisfy(): Promise<void> {
    return this.advance(() =>
      control('Reuse a container, or queue a new one').satisfyRequest(this.uuid, this.#fetch.takeResult()),
    );
  }

  /** Signals come in here: priority, cancel, kill, pause and resume are carried out in place of the planned step. */
  private async advance(planned: () => Promise<RequestProgress>): Promise<void> {
    const { uuid, inbox } = this;
    inbox.changed = false;
    const commands = inbox.commands.splice(0);
    const names = [...new Set(commands.map(({ name }) => name))].join(', ');
    const { status, step } = await (names ? control(`Carry out ${names}`).steerRequest(uuid, commands) : planned());
    [this.status, this.#step] = [status, step];
    if (step.next === 'wait' || step.next === 'end') this.#fetch.cancel();
    // A cancel becomes a command one microtask later, and stored histories have that command before the next ones.
    await Promise.resolve();

    const { owner, state, runner, container_uuid: container } = status;
    display({ owner, state, status: status.status, runner, container }, status);
    if (step.next !== 'end' && workflowInfo().continueAsNewSuggested)
      await continueAsNew<typeof containerRequestWorkflow>({ uuid, commands: inbox.commands });
  }
}
