import { continueAsNew, workflowInfo } from '@temporalio/workflow';
import type { EnforcerStep } from '../model/sharing/enforcement.js';
import { Inbox } from './inbox.js';
import { control, onControl, onRunner } from './proxies.js';

/** Nothing here is worth waiting for: a probe that fails counts as busy, and a stop is asked for again. */
const ONCE = { scheduleToStartTimeout: '30s', retry: { maximumAttempts: 1 } } as const;
const BRIEFLY = { ...ONCE, startToCloseTimeout: '1m' } as const;
const A_FEW_TIMES = { retry: { initialInterval: '1s', maximumAttempts: 3 } } as const;

/** Holds a running job, or a GPU container that Berth did not start, to the policy's timers. */
export async function limitEnforcerWorkflow({ uuid }: { uuid: string }): Promise<void> {
  const inbox = new Inbox(() => {});

  async function carryOut(step: Exclude<EnforcerStep, { next: 'end' }>) {
    if (step.next === 'wait') return inbox.wait({ until: step.until, timer: 'Policy' }).then(() => undefined);
    const { runner } = step;
    if (step.next === 'probe')
      return {
        sample: await onRunner(runner, 'See whether it is idle', BRIEFLY)
          .sampleActivity(step.container, step.gpus)
          .catch(() => null),
      };
    if (step.next === 'warn') {
      await Promise.allSettled([
        step.job && onRunner(runner, 'Warn in its log', BRIEFLY).noteInLog(uuid, step.message),
        step.webhook && onControl('Call the webhook', A_FEW_TIMES).callWebhook({ container: uuid, ...step }),
      ]);
      return undefined;
    }
    const action =
      step.next === 'stop'
        ? onRunner(runner, 'Stop it', ONCE).stopGuest(step.container, step.graceMs)
        : onRunner(runner, 'Remove it', ONCE).removeGuest(step.container);
    await action.catch(() => {});
    return { acted: true as const };
  }

  for (let news: Awaited<ReturnType<typeof carryOut>>; ; ) {
    if (!news && workflowInfo().continueAsNewSuggested) await continueAsNew<typeof limitEnforcerWorkflow>({ uuid });
    // The news of a stop can come while it is being asked for, and must cut the wait after it short.
    if (!news || 'sample' in news) inbox.changed = false;
    const step = await control('See what the policy calls for').reviewWatched(uuid, news);
    if (step.next === 'end' && !inbox.changed) return;
    news = step.next === 'end' ? undefined : await carryOut(step);
  }
}
