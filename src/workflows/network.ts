import { continueAsNew, workflowInfo } from '@temporalio/workflow';
import type { Probes } from '../model/network/overlay.js';
import { Inbox } from './inbox.js';
import { control, onHub, onRunner } from './proxies.js';

/** An unreachable hub or runner is skipped until the next check. */
const IF_REACHABLE = { scheduleToStartTimeout: '10s', retry: { maximumAttempts: 1 } } as const;

/** Reconciles the hub's and the runners' networks with the records: after each change, and at intervals. */
export async function networkWorkflow(): Promise<void> {
  const inbox = new Inbox(() => {});
  for (;;) {
    inbox.changed = false;
    const { hub, checkMs } = await control('Read the settings').findHub();
    const links =
      hub === null
        ? null
        : await onHub(hub, 'Mend the hub', IF_REACHABLE)
            .mendHub()
            .catch(() => undefined);
    const plans = links === undefined ? [] : await control("Plan each runner's network").planNetworks(links);
    if (!plans && !inbox.changed) return;
    await Promise.all(
      (plans ?? []).map(async ({ runner, plan }) => {
        const state = await onRunner(runner, `Mend the network of ${runner}`, IF_REACHABLE)
          .mendNetwork(plan)
          .catch(() => undefined);
        if (state) await control(`Record the network of ${runner}`).recordNetwork(runner, state);
      }),
    );
    await inbox.wait({ until: new Date(Date.now() + checkMs).toISOString(), timer: 'Next check' });
    if (workflowInfo().continueAsNewSuggested) await continueAsNew<typeof networkWorkflow>();
  }
}

/** Tests the link to each runner. Returns null if the hub is unreachable. */
export function probeWorkflow({ hub }: { hub: string }): Promise<Probes | null> {
  return onHub(hub, 'Test each link', IF_REACHABLE)
    .probeLinks()
    .catch(() => null);
}

/** Releases a reserved address when it expires, unless it has been used or released by then. */
export async function reservationWorkflow({ uuid }: { uuid: string }): Promise<void> {
  const inbox = new Inbox(() => {});
  for (;;) {
    inbox.changed = false;
    const until = await control('See whether it has expired').reviewReservation(uuid);
    if (!until) return;
    await inbox.wait({ until, timer: 'Expiry' });
  }
}
