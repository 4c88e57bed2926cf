import { CancellationScope, condition, log, setDefaultSignalHandler, setHandler } from '@temporalio/workflow';
import { changedSignal } from './definitions.js';

/** Prevents a busy loop when Temporal's clock is slightly ahead of the control process's. */
const MIN_WAIT_MS = 20;

/** Receives a workflow's signals and cancellation. Handlers only set state, so a bad signal cannot block it. */
export class Inbox {
  /** The record may differ from what the workflow last read. */
  changed = false;

  constructor(onCancel: () => void) {
    setHandler(changedSignal, () => {
      this.changed = true;
    });
    setDefaultSignalHandler((name) => log.warn('Ignored an unknown signal', { name }));
    CancellationScope.current().cancelRequested.catch(onCancel);
  }

  /** Sleeps until the record changes, `isDone` returns true, or the time `until` is reached. */
  async wait(wakeUp: { until: string | null; timer: string; now?: number }, isDone = () => false): Promise<void> {
    const isAwake = () => this.changed || isDone();
    if (isAwake()) return;
    if (wakeUp.until === null) await condition(isAwake);
    else
      await condition(isAwake, Math.max(Date.parse(wakeUp.until) - (wakeUp.now ?? Date.now()), MIN_WAIT_MS), {
        summary: wakeUp.timer,
      });
  }
}
