import { ApplicationFailure } from '@temporalio/activity';
import { ApiError, isPassing } from '../../client/errors.js';
import { DockerDownError } from '../../host/docker/engine.js';
import { messageOf } from '../../model/refusal.js';
import { JobFailure } from '../../model/requests/failure.js';
import { withHeartbeat } from '../heartbeat.js';

/** Runs one of a runner's activities. A `JobFailure` is final; after any other error Temporal tries again. */
export async function step<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  try {
    return await withHeartbeat(work);
  } catch (error) {
    if (error instanceof JobFailure) throw ApplicationFailure.nonRetryable(error.message, error.kind);
    // The lease has ended, or the runner has been removed.
    if (error instanceof ApiError && [401, 403].includes(error.status))
      throw ApplicationFailure.nonRetryable(error.message, 'runner');
    throw error;
  }
}

/** For work during which none of the user's code runs: what goes wrong ends this container, and another may follow. */
export async function orFail<T>(doing: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (signal.aborted || error instanceof JobFailure || isPassing(error)) throw error;
    throw new JobFailure(
      error instanceof DockerDownError ? 'docker' : 'runner',
      `cannot ${doing}: ${messageOf(error)}`,
    );
  }
}

/**
 * Lets one step at a time work on a container. Temporal may start a retry, or the next step, while an attempt that
 * it has given up on still runs. The newcomer then aborts that attempt and waits for it to end.
 */
export class Turns {
  readonly #current = new Map<string, { abort: AbortController; ended: Promise<unknown> }>();

  take<T>(uuid: string, signal: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const previous = this.#current.get(uuid);
    previous?.abort.abort(new Error('a later step has taken over'));
    const abort = new AbortController();
    const result = (previous?.ended ?? Promise.resolve()).then(() => work(AbortSignal.any([signal, abort.signal])));
    const end = () => {
      // Whatever the work left running, such as a log that it was following, ends with it.
      abort.abort(new Error('the step has ended'));
      if (this.#current.get(uuid) === turn) this.#current.delete(uuid);
    };
    const turn = { abort, ended: result.then(end, end) };
    this.#current.set(uuid, turn);
    return result;
  }
}
