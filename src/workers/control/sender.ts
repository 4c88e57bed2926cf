import { Worker, type WorkerOptions } from '@temporalio/worker';
import { senderActivities } from '../../activities/control/notifications.js';
import type { Settings } from '../../model/site/settings.js';
import type { Store } from '../../store/store.js';
import { NOTIFY_QUEUE } from '../../workflows/definitions.js';
import { dashboardUrl } from './urls.js';

/** A user has at most one message under way, so this many users can have a receiver that hangs before anyone waits. */
const SLOTS = 500;

/** The worker that sends notifications. Its slots are its own, so no job waits for a mail server or a webhook. */
export function createSender(
  store: Store,
  settings: Settings,
  temporal: Pick<WorkerOptions, 'connection' | 'namespace'>,
): Promise<Worker> {
  const { smtp_url: url, smtp_from: from } = settings;
  return Worker.create({
    ...temporal,
    taskQueue: NOTIFY_QUEUE,
    activities: senderActivities(store, dashboardUrl(settings), url && from ? { url, from } : undefined),
    maxConcurrentActivityTaskExecutions: SLOTS,
    maxConcurrentActivityTaskPolls: 2,
  });
}
