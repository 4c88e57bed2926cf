import { HASH_PATTERN } from '../../model/ids.js';
import { normalPath } from '../../model/paths.js';
import { NotFoundError } from '../errors.js';
import type { ClientContext } from './context.js';
import type { CallOptions } from './options.js';

/** `id` is the `name` of a collection or a request, and may go on with `/path/inside`. `source` is a uuid or a hash. */
export async function locate(
  context: ClientContext,
  id: string,
  options: CallOptions,
): Promise<{ name: string; source: string; path: string }> {
  const sourceOf = async (name: string) =>
    HASH_PATTERN.test(name) ? name : context.uuidOf(name, ['collection', 'request'], options);
  const [head = '', ...rest] = id.split('/');
  try {
    return { name: head, source: await sourceOf(head), path: normalPath(rest.join('/')) };
  } catch (error) {
    // The slash may be part of a name.
    if (!(error instanceof NotFoundError) || rest.length === 0) throw error;
    return { name: id, source: await sourceOf(id).catch(() => Promise.reject(error)), path: '/' };
  }
}
