import {
  ActivityFailure,
  continueAsNew,
  sleep,
  TimeoutFailure,
  upsertSearchAttributes,
  workflowInfo,
} from '@temporalio/workflow';
import type { Presence } from '../model/replay-contract.js';
import { HEARTBEAT_TIMEOUT_MS } from '../model/runners/heartbeat.js';
import { Background } from './background.js';
import { attributePairs } from './definitions.js';
import { Inbox } from './inbox.js';
import { control, onRunner } from './proxies.js';

/** A runner is lost after this many unanswered pings, which together last `lost_runner_time`. */
const PINGS = 6;
const PING_WHEN_LOST_MS = 3600_000;
const AFTER_A_FAULT_MS = 2000;

/** Older histories do not have this time. */
const awayAfter = ({ awayAfterMs = HEARTBEAT_TIMEOUT_MS }: { awayAfterMs?: number }) => awayAfterMs;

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
    const timeoutMs = runner.presence === 'lost' ? PING_WHEN_LOST_MS : Math.ceil(runner.lostAfterMs / PINGS);
    const answer = await ping(runner.name, timeoutMs);
    if (answer !== 'answered') {
      silentMs = answer === 'inconclusive' ? 0 : silentMs + answer.silentMs;
      runner = await reconcile(silentMs >= runner.lostAfterMs ? 'lost' : 'away');
      if (runner?.presence === 'lost') silentMs = 0;
      continue;
    }

    silentMs = 0;
    const [{ name }, heartbeatTimeout] = [runner, awayAfter(runner)];
    const heartbeats = new Background(() =>
      onRunner(name, 'Stay in touch', { heartbeatTimeout, retry: { maximumAttempts: 1 } }).attend(),
    );
    for (
      runner = await reconcile('present');
      runner && !heartbeats.result && awayAfter(runner) === heartbeatTimeout;
      runner = await reconcile(heartbeats.result && 'away')
    ) {
      await inbox.wait({ until: null, timer: '' }, () => heartbeats.result !== undefined);
    }
    heartbeats.cancel();
  }
}

/**
 * Pings the runner with the activity that stops containers it no longer holds, and returns how long it was silent.
 * A timeout that is noticed late is inconclusive: Temporal or the control process was down, and an outage of theirs
 * must never mark a runner as lost.
 */
async function ping(name: string, timeoutMs: number): Promise<'answered' | 'inconclusive' | { silentMs: number }> {
  const askedAt = Date.now();
  try {
    const once = { scheduleToStartTimeout: timeoutMs, retry: { maximumAttempts: 1 } };
    await onRunner(name, 'Stop what is no longer its own', once).clearStrays();
    return 'answered';
  } catch (error) {
    const cause = error instanceof ActivityFailure ? error.cause : error;
    if (!(cause instanceof TimeoutFailure)) {
      await sleep(AFTER_A_FAULT_MS);
      return 'inconclusive';
    }
    // A disconnected runner's long polls stay open for a minute. A ping given to one ends in a heartbeat timeout.
    const silentMs = cause.timeoutType === 'HEARTBEAT' ? HEARTBEAT_TIMEOUT_MS : timeoutMs;
    const isOnTime = Date.now() - askedAt < silentMs + Math.max(silentMs / 2, AFTER_A_FAULT_MS);
    return isOnTime ? { silentMs } : 'inconclusive';
  }
}
