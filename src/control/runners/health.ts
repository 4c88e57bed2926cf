import { unmetRequirement } from '../../model/gpus/image-requirement.js';
import type { Ending } from '../../model/replay-contract.js';
import { later } from '../../model/time.js';
import type { Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { orNewerDriver } from '../containers/driver-version.js';
import { findRunner, updateRunner } from './records.js';

/**
 * How many different jobs must fail to start before a runner is set aside. If repeats counted, one bad job could set
 * every runner aside in turn.
 */
const STRIKES = 3;

/**
 * Updates a runner's count of failed starts after a container has ended. A failed start on a runner known to be unfit
 * is not the job's fault, so the returned ending then costs no attempt.
 */
export async function judgeRunner(tx: Writer, container: ContainerRow, ending: Ending): Promise<Ending> {
  let runner = await findRunner(tx, String(container.runner));
  if (!runner) return ending;
  if ('exit' in ending) {
    if (runner.strikes.length > 0) await updateRunner(tx, runner, { strikes: [] });
    return ending;
  }
  const { kind, message } = ending.failure;
  // A runner of release 0.1 reports an image that is too new for its driver as its own failure to start.
  const unmet = (kind === 'start' || kind === 'image') && unmetRequirement(message);
  if (unmet) return { failure: await orNewerDriver(tx, container, unmet) };
  const failedToStart = kind === 'start' || (!container.started_at && (kind === 'docker' || kind === 'runner'));
  if (!failedToStart) return ending;

  const strikes = [...new Set([...runner.strikes, container.reuse_key])].slice(-STRIKES);
  const reason = `it failed to start ${STRIKES} jobs in a row: ${message}`;
  const isOut = strikes.length >= STRIKES && !runner.set_aside;
  runner = await updateRunner(tx, runner, {
    strikes,
    ...(isOut && { set_aside: { reason, until: later(tx.now(), tx.policy.setAsideMs) } }),
  });
  return runner.problem || runner.set_aside
    ? { failure: { kind: 'set_aside', message: `runner ${runner.name} was unfit: ${message}` } }
    : ending;
}
