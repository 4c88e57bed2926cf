import { CancellationScope } from '@temporalio/workflow';
import type { Failure } from '../model/requests/failure.js';
import { failureOf } from './proxies.js';

/** Runs activities in their own cancellation scope, so that the workflow can handle signals meanwhile. */
export class Background<T> {
  /** Undefined until the steps have ended. */
  result: T | { failure: Failure } | undefined;
  readonly #scope = new CancellationScope();

  constructor(steps: () => Promise<T>) {
    this.#scope.run(steps).then(
      (value) => {
        this.result = value;
      },
      (error) => {
        this.result = { failure: failureOf(error) };
      },
    );
  }

  cancel(): void {
    this.#scope.cancel();
  }
}
