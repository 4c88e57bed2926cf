import { ApplicationFailure } from '@temporalio/activity';
import { exceedsDatabase, messageOf, Refusal } from '../../model/refusal.js';

/** Makes a refusal a non-retryable failure with the same message, since a retry would be refused again. */
export async function failingForGood<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (exceedsDatabase(error)) throw ApplicationFailure.nonRetryable(messageOf(error), 'invalid');
    throw error instanceof Refusal ? ApplicationFailure.nonRetryable(error.message, error.kind) : error;
  }
}
