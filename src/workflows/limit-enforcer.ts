import { continueAsNew, workflowInfo } from '@temporalio/workflow';
import type { EnforcerStep } from '../model/sharing/enforcement.js';
import { Inbox } from './inbox.js';
import { control, onControl, onRunner } from './proxies.js';

/** No retries are needed: a failed idle probe counts as busy, and the next reconcile repeats a failed stop. */
const ONCE = { scheduleToStartTimeout: '30s', retry: { maximumAttempts: 1 } } as const;
const BRIEFLY = { ...ONCE, startToCloseTimeout: '1m' } as const;
const A_FEW_TIMES = { retry: { initialInterval: '1s', maximumAttempts: 3 } } as const;

/** Enforces the policy's run-time and idle limits on a running job or an unmanaged GPU container. */
export async function limitEnforcerWorkflow({ uuid }: { uuid: string }): Promise<void> {
  const inbox = new Inbox(() => {});

  async function enforce(step: Exclude<EnforcerStep, { next: 'end' }>) {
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

  for (let result: Awaited<ReturnType<typeof enforce>>; ; ) {
    if (!result && workflowInfo().continueAsNewSuggested) await continueAsNew<typeof limitEnforcerWorkflow>({ uuid });
    // Keep `changed` after a stop: the container's exit may be signalled during it, and must end the next wait.
    if (!result || 'sample' in result) inbox.changed = false;
    const step = await control('See what the policy calls for').reviewWatched(uuid, result);
    if (step.next === 'end' && !inbox.changed) return;
    result = step.next === 'end' ? undefined : await enforce(step);
  }
}
