import { ApplicationFailure } from '@temporalio/activity';
import { Refusal } from '../../model/refusal.js';

/** Makes a refusal a non-retryable failure with the same message, since a retry would be refused again. */
export async function failingForGood<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof Refusal ? ApplicationFailure.nonRetryable(error.message, error.kind) : error;
  }
}
