import {
  ActivityFailure,
  ApplicationFailure,
  continueAsNew,
  isCancellation,
  proxyActivities,
  upsertSearchAttributes,
  workflowInfo,
} from '@temporalio/workflow';
import type { SenderActivities } from '../activities/control/notifications.js';
import type { FailedSend, NotifierStep } from '../model/replay-contract.js';
import { attributePairs, NOTIFY_QUEUE, SEARCH_ATTRIBUTES } from './definitions.js';
import { Inbox } from './inbox.js';
import { control, failureOf } from './proxies.js';

/**
 * Sends one user's notifications, one at a time, so that a user's slow receivers never hold more than one slot. A
 * message that fails backs off in its record, which lets the messages for other recipients pass it.
 */
export async function notifierWorkflow({ uuid }: { uuid: string }): Promise<void> {
  const inbox = new Inbox(() => {});
  for (let failed: FailedSend | undefined; ; ) {
    inbox.changed = false;
    const step = await control('See which message is due').reviewNotifications(uuid, failed);
    if (step.next === 'end' && !inbox.changed) return;
    if (workflowInfo().continueAsNewSuggested) await continueAsNew<typeof notifierWorkflow>({ uuid });
    if (step.next === 'wait') await inbox.wait({ ...step, timer: 'Back off before the next try' });
    failed = step.next === 'send' ? await send(step) : undefined;
  }
}

async function send({ uuid, tries, user, summary }: NotifierStep & { next: 'send' }): Promise<FailedSend | undefined> {
  if (!workflowInfo().typedSearchAttributes.get(SEARCH_ATTRIBUTES.owner))
    upsertSearchAttributes(attributePairs({ owner: user }));
  const sender = proxyActivities<SenderActivities>({
    summary,
    taskQueue: NOTIFY_QUEUE,
    startToCloseTimeout: '2m',
    retry: { maximumAttempts: 1 },
  });
  try {
    await sender.sendNotification(uuid);
    return undefined;
  } catch (error) {
    if (!(error instanceof ActivityFailure) || isCancellation(error)) throw error;
    const isPermanent = error.cause instanceof ApplicationFailure && Boolean(error.cause.nonRetryable);
    return { uuid, tries, error: failureOf(error).message, isPermanent };
  }
}
