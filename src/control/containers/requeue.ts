import { invalid } from '../../model/refusal.js';
import type { Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { stopJob } from './nodes.js';
import { ownRunningContainer } from './sessions.js';

/** Stops the request's container, so that the request gets another. */
export async function requeueRequest(tx: Writer, request: RequestRow): Promise<void> {
  if (request.workspace_uuid) throw invalid('a workspace cannot be requeued; stop and resume it');
  const container = await ownRunningContainer(tx, request);
  // A job may ask for this in the grace time after its time limit, and the wish then counts for more than the limit.
  const stop = container.stop?.kind === 'time_limit' ? null : container.stop;
  await stopJob(tx, { ...container, stop }, { kind: 'requeued', message: 'it was requeued' });
}
