import { realpath } from 'node:fs/promises';
import { basename, posix, resolve } from 'node:path';
import { parseTree } from '../../model/collections/attributes.js';
import { selectionOf } from '../../model/collections/glob.js';
import { isUuid } from '../../model/ids.js';
import { enclosingTarget, isWithin, normalPath, parentOf } from '../../model/paths.js';
import type { Collection, Container, Job } from '../../model/records/records.js';
import { ForbiddenError, NotFoundError } from '../errors.js';
import { type Entries, entriesIn } from '../transfer/entries.js';
import type { MergeOptions } from '../transfer/local-files.js';
import { COLLECTIONS } from './collections.js';
import type { ClientContext } from './context.js';
import type { CallOptions } from './options.js';
import { isPartial, readJob } from './outputs.js';

interface Fetched {
  collection: Collection;
  /** The request that the caller named, if any. */
  job: Job | undefined;
  /** The part of the collection that is fetched. */
  path: string;
  /** The local folder for that part. Undefined if the part is one file. */
  folder: string | undefined;
  sentFrom: string[] | undefined;
}

/** How a stored output is merged with local files, by the record of the job that wrote it. */
export async function mergeRulesFor(
  context: ClientContext,
  fetched: Fetched,
  call: CallOptions,
): Promise<MergeOptions> {
  const { collection, path, folder } = fetched;
  const job = fetched.job ?? (await writerOf(context, collection, call));
  const attempt = job?.attempts.findLast(({ output_uuid }) => output_uuid === collection.uuid);
  if (!job || (!attempt && job.output_uuid !== collection.uuid)) return { keepExisting: isPartial(collection) };

  const succeeded = attempt ? attempt.exit_code === 0 && !attempt.failure : job.outcome === 'succeeded';
  const rules = { label: job.uuid.slice(-10), keepExisting: !succeeded || isPartial(collection) };
  if (!folder || !job.container || !job.output_path) return rules;

  const top = normalPath(job.output_path + path);
  const mounts = new Map(Object.entries(job.container.mounts));
  const base = await baseOf(context, { ...fetched, folder }, top, mounts, call);
  // A folder that was renamed since it was sent is not known for the source, and its edits must not be lost either.
  const beganWithFiles = mounts.get(enclosingTarget(top, mounts) ?? '')?.kind === 'collection';
  const selection = selectionOf(job.output_glob);
  return {
    ...rules,
    base,
    expects: (inner) => selection.keeps(normalPath(`${path}/${inner}`).slice(1)),
    editedAfter: base.size > 0 || beganWithFiles ? Date.parse(job.created_at) : undefined,
  };
}

/** What the container had under `top` from the local folder that now receives `top`. */
async function baseOf(
  context: ClientContext,
  { folder, sentFrom }: Fetched & { folder: string },
  top: string,
  mounts: Map<string, Container['mounts'][string]>,
  call: CallOptions,
): Promise<Entries> {
  const base: Entries = new Map();
  const holder = enclosingTarget(top, mounts);
  for (const [target, mount] of mounts) {
    if (mount.kind !== 'collection' || !mount.portable_data_hash || mount.exclude_from_output) continue;
    if (target !== holder && !isWithin(target, top)) continue;
    const local = resolve(folder, posix.relative(top, target));
    const sent = await collectionSentFrom(context, mount.portable_data_hash, local, sentFrom, call);
    if (!sent) continue;
    const { executable = new Set<string>(), ...tree } = parseTree(sent.manifest_text ?? '', sent.attributes);
    const root = mount.path ?? '/';
    for (const [inner, entry] of entriesIn(mount.exact_modes ? { ...tree, executable } : tree)) {
      if (!isWithin(`/${inner}`, root)) continue;
      const seen = normalPath(`${target}/${`/${inner}`.slice(root.length)}`);
      if (seen === top || !isWithin(seen, top) || enclosingTarget(seen, mounts) !== target) continue;
      const relative = seen.slice(top.length + 1);
      base.set(relative, entry);
      for (let at = parentOf(relative); at && !base.has(at); at = parentOf(at)) base.set(at, { type: 'directory' });
    }
  }
  return base;
}

/**
 * `put` names a collection after its folder. In a folder of another name, files that differ from the input are earlier
 * results and not edits, so they must be replaced.
 */
async function collectionSentFrom(
  context: ClientContext,
  hash: string,
  local: string,
  sentFrom: string[] | undefined,
  { signal }: CallOptions,
): Promise<Collection | undefined> {
  const realOf = (path: string) => realpath(path).catch(() => undefined);
  const real = await realOf(local);
  if (!real) return undefined;
  const names = sentFrom ? [] : [basename(local), basename(real)];
  for (const path of sentFrom ?? []) if ((await realOf(path)) === real) names.push(basename(resolve(path)));
  if (names.length === 0) return undefined;
  const { items } = await context.list<Collection>(COLLECTIONS, {
    filters: [
      ['portable_data_hash', '=', hash],
      ['name', 'in', names],
    ],
    ...{ order: ['created_at desc'], limit: 1, count: 'none', signal },
  });
  return items[0] && context.http.json<Collection>('GET', `${COLLECTIONS}/${items[0].uuid}`, { signal });
}

async function writerOf(context: ClientContext, { properties }: Collection, call: CallOptions) {
  const uuid = properties.container_request;
  if (typeof uuid !== 'string' || !isUuid(uuid, 'request')) return undefined;
  return readJob(context, uuid, call).catch((error) => {
    // A collection may be shared without its request.
    if (error instanceof NotFoundError || error instanceof ForbiddenError) return undefined;
    throw error;
  });
}
