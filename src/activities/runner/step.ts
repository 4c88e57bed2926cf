import { ApplicationFailure } from '@temporalio/activity';
import { ApiError, isTransient } from '../../client/errors.js';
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

/**
 * Runs set-up or teardown work, in which no user code runs. An error fails this container, and the request may get
 * another.
 */
export async function orFail<T>(doing: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (signal.aborted || error instanceof JobFailure || isTransient(error)) throw error;
    throw new JobFailure(
      error instanceof DockerDownError ? 'docker' : 'runner',
      `cannot ${doing}: ${messageOf(error)}`,
    );
  }
}

/**
 * A lock for each container, so that one activity at a time works on it. Temporal may start a retry, or the next
 * activity, while a timed-out attempt still runs. The new caller then aborts that attempt and waits for it to end.
 */
export class ContainerMutex {
  readonly #current = new Map<string, { abort: AbortController; ended: Promise<unknown> }>();

  isHeld(uuid: string): boolean {
    return this.#current.has(uuid);
  }

  run<T>(uuid: string, signal: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const previous = this.#current.get(uuid);
    previous?.abort.abort(new Error('a later step has taken over'));
    const abort = new AbortController();
    const result = (previous?.ended ?? Promise.resolve()).then(() => work(AbortSignal.any([signal, abort.signal])));
    const end = () => {
      // Abort whatever the work left running, such as a log tail.
      abort.abort(new Error('the step has ended'));
      if (this.#current.get(uuid) === holder) this.#current.delete(uuid);
    };
    const holder = { abort, ended: result.then(end, end) };
    this.#current.set(uuid, holder);
    return result;
  }
}
