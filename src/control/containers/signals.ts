import { invalid } from '../../model/refusal.js';
import { WARNING_SIGNAL_ID } from '../../model/requests/signals.js';
import { describeFeature, FEATURES } from '../../model/scheduling/needs.js';
import { addSeconds } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { getRunner } from '../runners/records.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { loadContainer, updateContainer, wakeContainer } from './rows.js';
import { ownRunningContainer } from './sessions.js';

/** More than this many signals can only be a script that has run away. */
const MAX_SIGNALS = 1000;

/** Has the request's container sent a signal. The job goes on, but its result is never reused. */
export async function signalRequest(tx: Writer, request: RequestRow, name: string): Promise<void> {
  const container = await ownRunningContainer(tx, request);
  if (!(await getRunner(tx, String(container.runner))).features.includes(FEATURES.checkpoints))
    throw invalid(`its runner, ${container.runner}, needs ${describeFeature(FEATURES.checkpoints)}`);
  if (container.signals.length >= MAX_SIGNALS) throw invalid(`it has already had ${MAX_SIGNALS} signals`);
  const signals = [...container.signals, { id: String(container.signals.length), name, sent: false }];
  await updateContainer(tx, container, { signals, reusable: false, pure: false, tampered: true });
  await wakeContainer(tx, container.uuid);
}

export const wasWarned = ({ signals }: Pick<ContainerRow, 'signals'>) =>
  signals.some(({ id }) => id === WARNING_SIGNAL_ID);

/** When the signal before the time limit is due. That limit is the job's own or the policy's, whichever is nearer. */
export async function warningTimeOf(
  db: Reader,
  container: Pick<ContainerRow, 'started_at' | 'exited_at' | 'scheduling_parameters' | 'signals' | 'runtime_user_uuid'>,
): Promise<string | null> {
  const { warning_signal, max_run_time } = container.scheduling_parameters;
  if (!warning_signal || !container.started_at || container.exited_at || wasWarned(container)) return null;
  const { max_runtime } = (await effectiveLimitsOf(db, container.runtime_user_uuid)).limits;
  const limit = Math.min(max_run_time || Number.POSITIVE_INFINITY, max_runtime ?? Number.POSITIVE_INFINITY);
  if (!Number.isFinite(limit)) return null;
  // The policy's limit may have been lowered since the submit.
  return addSeconds(container.started_at, warning_signal.before < limit ? limit - warning_signal.before : limit / 2);
}

/** A job may answer the warning by exiting 0 with its work half done, so from then on it is not reused. */
export async function warnIfDue(tx: Writer, container: ContainerRow): Promise<void> {
  const [warnAt, signal] = [await warningTimeOf(tx, container), container.scheduling_parameters.warning_signal];
  if (!warnAt || !signal || tx.now() < warnAt) return;
  const signals = [...container.signals, { id: WARNING_SIGNAL_ID, name: signal.name, sent: false }];
  await updateContainer(tx, container, { signals, reusable: false });
}

export async function recordSignalled(tx: Writer, uuid: string, ids: readonly string[]): Promise<void> {
  const container = await loadContainer(tx, uuid);
  const signals = container.signals.map((signal) => (ids.includes(signal.id) ? { ...signal, sent: true } : signal));
  await updateContainer(tx, container, { signals });
}
