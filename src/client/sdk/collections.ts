import { HASH_PATTERN, isUuid } from '../../model/ids.js';
import type { Collection } from '../../model/records/records.js';
import type { Mount } from '../../model/requests/mounts.js';
import { hasEnded } from '../../model/requests/states.js';
import { BerthError, InvalidInputError, NotFoundError } from '../errors.js';
import { chosenAttempt } from './attempts.js';
import type { ClientContext } from './context.js';
import { locate } from './locate.js';
import type { CallOptions } from './options.js';
import { isPartial, readJob, storedOutput } from './outputs.js';

export const COLLECTIONS = '/arvados/v1/collections';

export type InputMount = Extract<Mount, { kind: 'collection' | 'output' }>;

/** Refuses a partial output unless it is named by its hash, so that no job takes one for a result by mistake. */
export async function mountOf(context: ClientContext, id: string, { signal }: CallOptions): Promise<InputMount> {
  const { name, source, path } = await locate(context, id, { signal }, ['collection', 'request', 'batch']);
  if (isUuid(source, 'batch')) return { kind: 'output', request: source, path };
  if (HASH_PATTERN.test(source)) return { kind: 'collection', portable_data_hash: source, path };
  let uuid = source;
  if (isUuid(source, 'request')) {
    const job = await readJob(context, source, { signal });
    // An attempt that has yet to end stands for its request, and the job that mounts it waits.
    const attempt = job.attempts[chosenAttempt(job, name, undefined) ?? -1];
    const isEarlier = attempt && hasEnded(attempt.state) && attempt !== job.attempts.at(-1);
    if (!isEarlier && !job.output_partial) return { kind: 'output', request: source, path };
    uuid = await storedOutput(context, job, name, { signal });
  }
  const [collection] = (await context.list<Collection>(COLLECTIONS, { signal, filters: [['uuid', '=', uuid]] })).items;
  if (collection && isPartial(collection))
    throw new InvalidInputError(
      422,
      `the output ${name} is partial: its job was stopped. To use it all the same, name it by its hash, ${collection.portable_data_hash}`,
    );
  return { kind: 'collection', uuid, path };
}

/** The uuid of a collection, or of a request's output. */
export async function collectionUuidOf(context: ClientContext, id: string, options: CallOptions): Promise<string> {
  if (!HASH_PATTERN.test(id)) {
    const uuid = await context.uuidOf(id, ['collection', 'request'], options);
    return isUuid(uuid, 'request') ? storedOutput(context, await readJob(context, uuid, options), id, options) : uuid;
  }
  const { items } = await context.list<Collection>(COLLECTIONS, {
    ...options,
    filters: [['portable_data_hash', '=', id]],
    limit: 5,
  });
  const [only, ...others] = items.map(({ uuid }) => uuid);
  if (!only) throw new NotFoundError(404, `there is no collection ${id}`);
  if (others.length > 0)
    throw new BerthError(`several collections have the content ${id}; name one: ${[only, ...others].join(', ')}`);
  return only;
}
