import type { Checkpoint } from '../requests/checkpoints.js';
import type { Attempt } from './records.js';

/** Names the attempt that saved a checkpoint, or its container if that was another request's. */
export function saverOf({ container_uuid: saver }: Checkpoint, attempts: readonly Attempt[]): string {
  const number = attempts.findIndex(({ container_uuid }) => container_uuid === saver) + 1;
  return number > 0 ? `attempt ${number}` : saver;
}
