import { condition, continueAsNew, setHandler, workflowInfo } from '@temporalio/workflow';
import { changedSignal, timerPendingQuery } from './definitions.js';

/** Keeps the replay after a restart short. */
const MAX_EVENTS = 500;

/** Shows that workflows run and timers fire: each signal sets a timer, and a query says whether that has yet to fire. */
export async function healthWorkflow(): Promise<void> {
  let [isSignalled, isPending] = [false, false];
  setHandler(changedSignal, () => {
    [isSignalled, isPending] = [true, true];
  });
  setHandler(timerPendingQuery, () => isPending);
  for (;;) {
    await condition(() => isSignalled);
    isSignalled = false;
    // A new signal replaces the timer, since one that was set during a fault may stay stuck after it.
    await condition(() => isSignalled, 1, { summary: 'See whether timers fire' });
    isPending = isSignalled;
    if (!isPending && workflowInfo().historyLength > MAX_EVENTS) await continueAsNew<typeof healthWorkflow>();
  }
}
