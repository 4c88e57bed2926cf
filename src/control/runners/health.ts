import { unmetRequirement } from '../../model/gpus/image-requirement.js';
import type { Ending } from '../../model/replay-contract.js';
import { isInterruption } from '../../model/requests/failure.js';
import { later } from '../../model/time.js';
import type { Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { orNewerDriver } from '../containers/driver-version.js';
import { findRunner, updateRunner } from './records.js';

/**
 * Updates a runner's health after a container has ended. A job's failure never counts against the runner: only the
 * runner's own probe does, which it reports as the kind `set_aside`. The runner then has a strike, and so is the
 * scheduler's last choice until a job has run there. A failed start on a runner known to be unfit costs no attempt.
 */
export async function judgeRunner(tx: Writer, container: ContainerRow, ending: Ending): Promise<Ending> {
  const runner = await findRunner(tx, String(container.runner));
  if (!runner) return ending;
  if ('exit' in ending) {
    if (runner.strikes.length > 0) await updateRunner(tx, runner, { strikes: [] });
    return ending;
  }
  const { kind, message } = ending.failure;
  // A runner of release 0.1 reports an image that is too new for its driver as its own failure to start.
  const unmet = (kind === 'start' || kind === 'image') && unmetRequirement(message);
  if (unmet) return { failure: await orNewerDriver(tx, container, unmet) };

  const unfit: Ending = { failure: { kind: 'set_aside', message: `runner ${runner.name} was unfit: ${message}` } };
  if (kind === 'set_aside') {
    const set_aside = { reason: message, until: later(tx.now(), tx.policy.setAsideMs) };
    await updateRunner(tx, runner, { strikes: [container.uuid], set_aside });
    return unfit;
  }
  const failedToStart = kind === 'start' || (!container.started_at && isInterruption(kind));
  return failedToStart && (runner.problem || runner.set_aside) ? unfit : ending;
}
