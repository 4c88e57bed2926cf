import { continueAsNew, workflowInfo } from '@temporalio/workflow';
import type { Order } from '../model/duties.js';
import { Inbox } from './inbox.js';
import { control, onControl, onRunner } from './proxies.js';

/** Nothing here is worth waiting for: a probe that fails counts as busy, and a stop is asked for again. */
const ONCE = { scheduleToStartTimeout: '30s', retry: { maximumAttempts: 1 } } as const;
const BRIEFLY = { ...ONCE, startToCloseTimeout: '1m' } as const;
const A_FEW_TIMES = { retry: { initialInterval: '1s', maximumAttempts: 3 } } as const;

/** Holds a running job, or a GPU container that Berth did not start, to the policy's timers. */
export async function wardenWorkflow({ uuid }: { uuid: string }): Promise<void> {
  const inbox = new Inbox(() => {});

  async function carryOut(order: Exclude<Order, { next: 'end' }>) {
    if (order.next === 'wait') return inbox.wait({ until: order.until, timer: 'Policy' }).then(() => undefined);
    const { runner } = order;
    if (order.next === 'probe')
      return {
        sample: await onRunner(runner, 'See whether it is idle', BRIEFLY)
          .sampleActivity(order.container, order.gpus)
          .catch(() => null),
      };
    if (order.next === 'warn') {
      await Promise.allSettled([
        order.job && onRunner(runner, 'Warn in its log', BRIEFLY).noteInLog(uuid, order.message),
        order.webhook && onControl('Call the webhook', A_FEW_TIMES).callWebhook({ container: uuid, ...order }),
      ]);
      return undefined;
    }
    const step =
      order.next === 'stop'
        ? onRunner(runner, 'Stop it', ONCE).stopGuest(order.container, order.graceMs)
        : onRunner(runner, 'Remove it', ONCE).removeGuest(order.container);
    await step.catch(() => {});
    return { acted: true as const };
  }

  for (let news: Awaited<ReturnType<typeof carryOut>>; ; ) {
    if (!news && workflowInfo().continueAsNewSuggested) await continueAsNew<typeof wardenWorkflow>({ uuid });
    // The news of a stop can come while it is being asked for, and must cut the wait after it short.
    if (!news || 'sample' in news) inbox.changed = false;
    const order = await control('See what the policy calls for').reviewWatched(uuid, news);
    if (order.next === 'end' && !inbox.changed) return;
    news = order.next === 'end' ? undefined : await carryOut(order);
  }
}
