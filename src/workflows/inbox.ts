import { CancellationScope, condition, log, setDefaultSignalHandler, setHandler } from '@temporalio/workflow';
import { changedSignal } from './definitions.js';

/** A timer that fires a moment before the control process's clock agrees must not spin. */
const MIN_WAIT_MS = 20;

/** Collects what happens to a workflow from outside. Handlers only take note, so no signal can wedge it. */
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

  /** Sleeps until there is news, `isDone` holds, or the alarm's time has come. */
  async wait(alarm: { until: string | null; timer: string }, isDone = () => false): Promise<void> {
    const isAwake = () => this.changed || isDone();
    if (isAwake()) return;
    if (alarm.until === null) await condition(isAwake);
    else
      await condition(isAwake, Math.max(Date.parse(alarm.until) - Date.now(), MIN_WAIT_MS), { summary: alarm.timer });
  }
}
