import { HASH_PATTERN } from '../../model/ids.js';
import { normalPath } from '../../model/paths.js';
import { InvalidInputError, NotFoundError } from '../errors.js';
import type { ClientContext, Findable } from './context.js';
import type { CallOptions } from './options.js';

/** A name has at most 255 characters, but a path inside may be much longer. */
const MAX_ID_LENGTH = 320;

interface Location {
  name: string;
  source: string;
  path: string;
}

/**
 * `id` is the `name` of a collection or a request, and may go on with `/path/inside`. `source` is a uuid or a hash.
 * A slash may also be part of the name, as in `USER/NAME`.
 */
export async function locate(
  context: ClientContext,
  id: string,
  options: CallOptions,
  types: Findable[] = ['collection', 'request'],
): Promise<Location> {
  const parts = id.split('/');
  const [head = ''] = parts;
  const at = (name: string, source: string) => ({ name, source, path: normalPath(id.slice(name.length + 1)) });
  if (HASH_PATTERN.test(head)) return at(head, head);

  const longer = parts.slice(2).map((_, index) => parts.slice(0, index + 2).join('/'));
  const names = new Set([head, ...[id, ...longer].filter(({ length }) => length <= MAX_ID_LENGTH)]);
  let bySuffix: Location | undefined;
  let missing: Error | undefined;
  for (const name of names) {
    try {
      const source = await context.uuidOf(name, types, options);
      // A short user name may end one of the caller's uuids by chance, so `USER/NAME` is tried before that counts.
      if (source === name || !source.endsWith(name)) return at(name, source);
      bySuffix = at(name, source);
    } catch (error) {
      if (!(error instanceof NotFoundError || error instanceof InvalidInputError)) throw error;
      missing ??= error;
    }
  }
  if (bySuffix) return bySuffix;
  throw missing;
}
