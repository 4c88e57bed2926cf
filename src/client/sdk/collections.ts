import { basename, resolve } from 'node:path';
import { parseManifest } from '../../model/collections/manifest.js';
import { entryType, fileSize, inManifestOrder, subtree, type Tree } from '../../model/collections/tree.js';
import { HASH_PATTERN, isUuid } from '../../model/ids.js';
import { baseName, normalPath } from '../../model/paths.js';
import type { Collection } from '../../model/records/records.js';
import type { Mount } from '../../model/requests/mounts.js';
import { hasEnded } from '../../model/requests/states.js';
import { BerthError, InvalidInputError, NotFoundError } from '../errors.js';
import { downloadTree } from '../transfer/download.js';
import { mergeInto, saveFile, scanLocal } from '../transfer/local-files.js';
import { uploadTree } from '../transfer/upload.js';
import { type AttemptOptions, chosenAttempt } from './attempts.js';
import type { ClientContext } from './context.js';
import { LiveFiles } from './live-files.js';
import type { CallOptions, TransferOptions } from './options.js';
import { isLive, isPartial, readJob, storedOutput } from './outputs.js';

export const COLLECTIONS = '/arvados/v1/collections';

export interface FileEntry {
  path: string;
  size: number;
}

export type GetOptions = TransferOptions & AttemptOptions;

interface Files {
  path: string;
  type: 'file' | 'directory';
  tree: Tree;
  /** Writes the tree into an empty folder. */
  fetch(into: string): Promise<void>;
}

export type InputMount = Extract<Mount, { kind: 'collection' | 'output' }>;

export async function putPath(
  context: ClientContext,
  path: string,
  name: string | undefined,
  options: TransferOptions,
): Promise<Collection> {
  const call = context.withReconnect(options);
  const manifest_text = await uploadTree(context.http, await scanLocal(path), call);
  const json = { name: name ?? basename(resolve(path)), manifest_text };
  return context.http.json<Collection>('POST', COLLECTIONS, { ...call, query: { if_absent: true }, json });
}

export function getInto(context: ClientContext, id: string, destination: string, options: GetOptions): Promise<void> {
  return withFiles(context, id, true, options, ({ tree, type, path, fetch }) =>
    type === 'file' ? saveFile(destination, baseName(path), fetch) : mergeInto(destination, tree, fetch),
  );
}

export function listFiles(context: ClientContext, id: string, options: AttemptOptions): Promise<FileEntry[]> {
  return withFiles(context, id, false, options, async ({ tree }) =>
    inManifestOrder(tree.files, ([path]) => path).map(([path, segments]) => ({ path, size: fileSize(segments) })),
  );
}

/** Refuses a partial output unless it is named by its hash, so that no job takes one for a result by mistake. */
export async function mountOf(context: ClientContext, id: string, { signal }: CallOptions): Promise<InputMount> {
  const { name, source, path } = await locate(context, id, { signal });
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

/** Calls `use` with the files that `id` names: those of a collection, of a stored output, or of a running job. */
async function withFiles<T>(
  context: ClientContext,
  id: string,
  contents: boolean,
  options: GetOptions,
  use: (files: Files) => Promise<T>,
): Promise<T> {
  const { attempt, onNotice, ...transfer } = options;
  const { name, source, path } = await locate(context, id, options);
  const partOf = (whole: Tree) => {
    const type = entryType(whole, path);
    if (!type) throw new NotFoundError(404, `${source} has no file or folder ${JSON.stringify(path.slice(1))}`);
    return { path, type, tree: subtree(whole, path) };
  };

  let job = isUuid(source, 'request') ? await readJob(context, source, options) : undefined;
  if (!job && attempt !== undefined) throw new InvalidInputError(422, `${name} is a collection, which has no attempts`);
  // A fetch of a whole output fails while the job runs, since programs take its success to mean that the job has ended.
  if (job && isLive(job, name, options) && (!contents || name !== id)) {
    try {
      return await LiveFiles.with(context, source, { path, contents }, options, (live) => {
        const part = partOf(live.whole);
        onNotice?.({ kind: 'live', message: 'the job is still running: this is what it has written so far' });
        return use({ ...part, fetch: (into) => live.download(part.tree, into) });
      });
    } catch (error) {
      // The job may have ended meanwhile, and its output is then stored.
      job = await readJob(context, source, options);
      if (isLive(job, name, options)) throw error;
    }
  }

  const uuid = job ? await storedOutput(context, job, name, options) : source;
  const collection = await context.http.json<Collection>('GET', `${COLLECTIONS}/${uuid}`, { signal: options.signal });
  if (!HASH_PATTERN.test(uuid) && (isPartial(collection) || (job?.output_partial && job.output_uuid === uuid)))
    onNotice?.({ kind: 'partial', message: 'this output is partial: the job did not run to its end' });
  const part = partOf(parseManifest(collection.manifest_text ?? ''));
  return use({
    ...part,
    fetch: (into) => downloadTree(context.http, part.tree, into, context.withReconnect(transfer)),
  });
}

/** `id` is the `name` of a collection or a request, and may go on with `/path/inside`. `source` is a uuid or a hash. */
async function locate(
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
