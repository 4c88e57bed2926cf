import { ApplicationFailure } from '@temporalio/activity';
import { Refusal } from '../../model/refusal.js';

/** A refusal will be the same on every try, so it fails the workflow with its message. */
export async function failingForGood<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof Refusal ? ApplicationFailure.nonRetryable(error.message, error.kind) : error;
  }
}
