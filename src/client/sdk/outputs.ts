import type { Collection, Container, Job } from '../../model/records/records.js';
import { hasEnded } from '../../model/requests/states.js';
import { NotFoundError } from '../errors.js';
import { type AttemptOptions, attemptNotice, chosenAttempt } from './attempts.js';
import type { ClientContext } from './context.js';
import type { CallOptions } from './options.js';

/** Whether the collection holds what a stopped job had written so far. */
export const isPartial = ({ properties }: Collection) =>
  properties.partial === true && 'container_request' in properties;

export function readJob(context: ClientContext, uuid: string, { signal }: CallOptions): Promise<Job> {
  return context.http.json('GET', `/berth/v1/jobs/${uuid}`, { signal });
}

/** Whether the attempt that the caller means is running for this request. `id` is what the caller named it by. */
export function isLive(job: Job, id: string, { attempt }: AttemptOptions): boolean {
  const last = job.attempts.length - 1;
  const isRunning = job.state !== 'Final' && job.output_path !== null && job.attempts[last]?.state === 'Running';
  return isRunning && (chosenAttempt(job, id, attempt) ?? last) === last;
}

/** The uuid of the collection that holds the request's output, or that of the attempt which the caller named. */
export async function storedOutput(context: ClientContext, known: Job, id: string, options: AttemptOptions) {
  const chosen = chosenAttempt(known, id, options.attempt);
  const isOfLast = (chosen ?? known.attempts.length - 1) === known.attempts.length - 1;
  const job = isOfLast ? await onceStopped(context, known, options) : known;
  const uuid = chosen === undefined ? job.output_uuid : job.attempts[chosen]?.output_uuid;
  if (!uuid) throw new NotFoundError(404, whyNoOutput(job, id, chosen));

  const index = job.attempts.findLastIndex(({ output_uuid }) => output_uuid === uuid);
  if (chosen === undefined && index !== -1 && job.attempts.length > 1) options.onNotice?.(attemptNotice(job, index));
  if (job.container?.uuid === job.attempts[index]?.container_uuid)
    for (const { kind, message } of job.container?.warnings ?? [])
      if (kind === 'output_entry' || kind === 'output_entries') options.onNotice?.({ kind: 'skipped', message });
  return uuid;
}

/** A cancelled request is Final at once, and gets its output when its container has stopped. */
export async function onceStopped(
  context: ClientContext,
  job: Job,
  { signal, onNotice }: AttemptOptions,
): Promise<Job> {
  // A container with a priority goes on for another request.
  const isStopping = (container: Container) =>
    container.started_at && !hasEnded(container.state) && !container.priority;
  let { container } = job;
  if (job.state !== 'Final' || !(job.output_path || job.checkpoint_path) || !container || !isStopping(container))
    return job;
  onNotice?.({ kind: 'waiting', message: 'waiting for the job to stop, and for its output to be stored' });
  const path = `/berth/v1/containers/${container.uuid}/end`;
  while (isStopping(container))
    container = await context.http.json<Container>('GET', path, context.withReconnect({ signal }));
  return readJob(context, job.uuid, { signal });
}

function whyNoOutput(job: Job, id: string, chosen: number | undefined): string {
  const attempt = chosen === undefined ? undefined : job.attempts[chosen];
  const subject = `${chosen === undefined ? '' : `attempt ${chosen + 1} of `}request ${job.uuid}`;
  const isOver = attempt ? hasEnded(attempt.state) : job.state === 'Final';
  const others = job.attempts.flatMap(({ output_uuid }, index) => (output_uuid ? index + 1 : []));
  return [
    `${subject} has no output: ${isOver ? 'it ended without one' : `it is still ${job.status}`}`,
    !isOver && isLive(job, id, {}) && `name "${id}/PATH" or "${id}/" for what it has written so far`,
    others.length > 0 && `--attempt ${others.at(-1)} has one`,
  ]
    .filter(Boolean)
    .join('; ');
}
