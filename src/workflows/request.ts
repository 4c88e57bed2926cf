import { ApplicationFailure, CancellationScope, continueAsNew, setHandler, workflowInfo } from '@temporalio/workflow';
import type { Fetched, RequestProgress, RequestStatus, RequestStep } from '../model/steering.js';
import { Background } from './background.js';
import { CommandInbox } from './commands.js';
import { type RequestWorkflowInput, statusQuery } from './definitions.js';
import { display } from './display.js';
import { control, onControl, onRunner } from './proxies.js';

/** The life of one request: find or make a container, wait for it, try again if need be, and end Final. */
export async function containerRequestWorkflow(input: RequestWorkflowInput): Promise<RequestStatus> {
  if (typeof input !== 'object' || input === null || !('uuid' in input || 'request' in input)) {
    throw ApplicationFailure.nonRetryable('expected { request: { container_image, ... } } as the input', 'invalid');
  }
  const inbox = new CommandInbox('uuid' in input ? (input.commands ?? []) : []);
  let status: RequestStatus | null = null;
  setHandler(statusQuery, () => status);

  // A cancel of the workflow arrives as a command, so it must not cut the steps short as well.
  return CancellationScope.nonCancellable(async () => {
    const uuid = 'uuid' in input ? input.uuid : await admit(input);
    const advance = stepper(uuid, inbox);
    for (let step: RequestStep = { next: 'satisfy' }; ; ) {
      ({ status, step } = await advance(step));
      const { owner, state, runner, container_uuid: container } = status;
      display({ owner, state, status: status.status, runner, container }, status);
      if (step.next === 'end') return status;
      if (workflowInfo().continueAsNewSuggested) {
        await continueAsNew<typeof containerRequestWorkflow>({ uuid, commands: inbox.commands });
      }
    }
  });
}

function admit(input: { request: unknown; owner?: unknown }): Promise<string> {
  const { workflowId, firstExecutionRunId } = workflowInfo();
  return control('Check and store the request').admitRequest({ ...input, workflowId, key: firstExecutionRunId });
}

/** Takes one step at a time. A fetch outlives a step, so that signals are heard during it. */
function stepper(uuid: string, inbox: CommandInbox): (step: RequestStep) => Promise<RequestProgress> {
  let fetch: Background<Fetched> | undefined;
  let fetchTarget: string | undefined;

  return async (step) => {
    if (step.next === 'wait') await inbox.wait(step);
    if (step.next === 'fetch image' || step.next === 'fetch repositories') {
      // Its runner may have been lost, and another named.
      const target = JSON.stringify({ ...step, until: null });
      if (target !== fetchTarget) endFetch();
      fetchTarget = target;
      fetch ??= new Background(() => fetchFor(uuid, step));
      await inbox.wait({ until: step.until, timer: 'Expiry' }, () => fetch?.result !== undefined);
    }

    inbox.changed = false;
    if (inbox.commands.length > 0) {
      const commands = inbox.commands.splice(0);
      const names = [...new Set(commands.map(({ name }) => name))].join(', ');
      return endFetchIfDone(await control(`Carry out ${names}`).steerRequest(uuid, commands));
    }
    if (step.next === 'wait') return control('See where the request stands').reviewRequest(uuid);
    const fetched = fetch?.result;
    if (fetched) fetch = undefined;
    return endFetchIfDone(await control('Reuse a container, or queue a new one').satisfyRequest(uuid, fetched));
  };

  function endFetchIfDone(progress: RequestProgress): RequestProgress {
    if (progress.step.next === 'wait' || progress.step.next === 'end') endFetch();
    return progress;
  }

  function endFetch(): void {
    fetch?.cancel();
    fetch = undefined;
  }
}

async function fetchFor(uuid: string, step: RequestStep): Promise<Fetched> {
  if (step.next !== 'fetch image') return onControl('Fetch its git repositories').fetchRepositories(uuid);
  const { image: name, runner } = step;
  return { image: await onRunner(runner, `Fetch ${name}`).syncImage({ name }), runner };
}
