import {
  ActivityFailure,
  continueAsNew,
  sleep,
  TimeoutFailure,
  upsertSearchAttributes,
  workflowInfo,
} from '@temporalio/workflow';
import type { Presence } from '../model/replay-contract.js';
import { Background } from './background.js';
import { attributePairs } from './definitions.js';
import { Inbox } from './inbox.js';
import { control, HEARTBEAT_TIMEOUT_MS, onRunner } from './proxies.js';

/** The lost-runner time is counted off in this many calls that go unanswered. */
const CALLS = 6;
const CALL_WHEN_LOST_MS = 3600_000;
const AFTER_A_FAULT_MS = 2000;

/** Watches one runner: present while it sends heartbeats, away when they stop, and lost once that has lasted. */
export async function runnerWorkflow({ uuid }: { uuid: string }): Promise<void> {
  const inbox = new Inbox(() => {});
  async function reconcile(presence?: Presence) {
    inbox.changed = false;
    const runner = await control(presence ? `Mark it ${presence}` : 'Read its record').reviewRunner(uuid, presence);
    if (runner && presence) upsertSearchAttributes(attributePairs({ runner: runner.name, status: runner.presence }));
    return runner;
  }

  let silentMs = 0;
  for (let runner = await reconcile(); runner; ) {
    if (workflowInfo().continueAsNewSuggested && silentMs === 0) await continueAsNew<typeof runnerWorkflow>({ uuid });
    const timeoutMs = runner.presence === 'lost' ? CALL_WHEN_LOST_MS : Math.ceil(runner.lostAfterMs / CALLS);
    const answer = await call(runner.name, timeoutMs);
    if (answer !== 'answered') {
      silentMs = answer === 'excused' ? 0 : silentMs + answer.silentMs;
      runner = await reconcile(silentMs >= runner.lostAfterMs ? 'lost' : 'away');
      if (runner?.presence === 'lost') silentMs = 0;
      continue;
    }

    silentMs = 0;
    const { name } = runner;
    const heartbeats = new Background(() =>
      onRunner(name, 'Stay in touch', { retry: { maximumAttempts: 1 } }).attend(),
    );
    for (
      runner = await reconcile('present');
      runner && !heartbeats.result;
      runner = await reconcile(heartbeats.result && 'away')
    ) {
      await inbox.wait({ until: null, timer: '' }, () => heartbeats.result !== undefined);
    }
    heartbeats.cancel();
  }
}

/**
 * Has the runner stop whatever is no longer its own, and returns for how long it was silent. That counts only if the
 * timeout was seen on time. If not, Temporal or the control process was down, and the runner could not have answered.
 */
async function call(name: string, timeoutMs: number): Promise<'answered' | 'excused' | { silentMs: number }> {
  const askedAt = Date.now();
  try {
    const once = { scheduleToStartTimeout: timeoutMs, retry: { maximumAttempts: 1 } };
    await onRunner(name, 'Stop what is no longer its own', once).clearStrays();
    return 'answered';
  } catch (error) {
    const cause = error instanceof ActivityFailure ? error.cause : error;
    if (!(cause instanceof TimeoutFailure)) {
      await sleep(AFTER_A_FAULT_MS);
      return 'excused';
    }
    // The polls of a runner that has been cut off stay open for a minute, and each takes a call that never arrives.
    const silentMs = cause.timeoutType === 'HEARTBEAT' ? HEARTBEAT_TIMEOUT_MS : timeoutMs;
    const isOnTime = Date.now() - askedAt < silentMs + Math.max(silentMs / 2, AFTER_A_FAULT_MS);
    return isOnTime ? { silentMs } : 'excused';
  }
}
