import { continueAsNew, workflowInfo } from '@temporalio/workflow';
import type { Probes } from '../model/network/overlay.js';
import { Inbox } from './inbox.js';
import { control, onHub, onRunner } from './proxies.js';

/** A machine that is away is left for the next round. */
const IF_IT_IS_THERE = { scheduleToStartTimeout: '10s', retry: { maximumAttempts: 1 } } as const;

/** Keeps the hub's and the runners' networks as the records say: after each change, and at intervals. */
export async function networkWorkflow(): Promise<void> {
  const inbox = new Inbox(() => {});
  for (;;) {
    inbox.changed = false;
    const { hub, checkMs } = await control('Read the settings').findHub();
    const links =
      hub === null
        ? null
        : await onHub(hub, 'Mend the hub', IF_IT_IS_THERE)
            .mendHub()
            .catch(() => undefined);
    const plans = links === undefined ? [] : await control("Plan each runner's network").planNetworks(links);
    if (!plans && !inbox.changed) return;
    await Promise.all(
      (plans ?? []).map(async ({ runner, plan }) => {
        const state = await onRunner(runner, `Mend the network of ${runner}`, IF_IT_IS_THERE)
          .mendNetwork(plan)
          .catch(() => undefined);
        if (state) await control(`Record the network of ${runner}`).recordNetwork(runner, state);
      }),
    );
    await inbox.wait({ until: new Date(Date.now() + checkMs).toISOString(), timer: 'Next check' });
    if (workflowInfo().continueAsNewSuggested) await continueAsNew<typeof networkWorkflow>();
  }
}

/** Null if the hub is not there to ask. */
export function probeWorkflow({ hub }: { hub: string }): Promise<Probes | null> {
  return onHub(hub, 'Test each link', IF_IT_IS_THERE)
    .probeLinks()
    .catch(() => null);
}

/** Gives a reserved address back when its time is up, unless it has been spent or released by then. */
export async function reservationWorkflow({ uuid }: { uuid: string }): Promise<void> {
  const inbox = new Inbox(() => {});
  for (;;) {
    inbox.changed = false;
    const until = await control('See whether it has expired').reviewReservation(uuid);
    if (!until) return;
    await inbox.wait({ until, timer: 'Expiry' });
  }
}
