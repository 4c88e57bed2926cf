import { rename } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { parseTree } from '../../model/collections/attributes.js';
import type { Tree } from '../../model/collections/tree.js';
import { entryType, fileSize, inManifestOrder, subtree } from '../../model/collections/tree.js';
import { HASH_PATTERN, isUuid } from '../../model/ids.js';
import { baseName } from '../../model/paths.js';
import type { Collection, Job } from '../../model/records/records.js';
import { BerthError, InvalidInputError, NotFoundError } from '../errors.js';
import { downloadTree } from '../transfer/download.js';
import type { Fetch } from '../transfer/entries.js';
import { type MergeOptions, mergeInto, saveFile } from '../transfer/local-files.js';
import type { AttemptOptions } from './attempts.js';
import { COLLECTIONS } from './collections.js';
import type { ClientContext } from './context.js';
import { LiveFiles } from './live-files.js';
import { locate } from './locate.js';
import type { TransferOptions } from './options.js';
import { isLive, isPartial, readJob, storedOutput } from './outputs.js';
import { mergeRulesFor } from './write-back.js';

export interface FileEntry {
  path: string;
  size: number;
}

export interface GetOptions extends TransferOptions, AttemptOptions {
  /** A local file that changed after this time is not replaced. The fetched one goes beside it. */
  keepEditsSince?: Date | undefined;
  /** The local paths that the job's inputs were put from. Without it, they are told by their collections' names. */
  sentFrom?: string[] | undefined;
}

interface Files {
  path: string;
  type: 'file' | 'directory';
  tree: Tree;
  fetch: Fetch;
  /** Absent for the files of a running job, and for content named by its hash. */
  stored?: { collection: Collection; job: Job | undefined };
}

export function getInto(context: ClientContext, id: string, destination: string, options: GetOptions): Promise<void> {
  const { keepEditsSince, sentFrom, ...rest } = options;
  const { signal, onNotice } = rest;
  return withFiles(context, id, true, rest, async ({ tree, type, path, fetch, stored }) => {
    const folder = type === 'file' ? undefined : destination;
    const rules: MergeOptions = stored
      ? await mergeRulesFor(context, { ...stored, path, folder, sentFrom }, { signal })
      : {};
    const editedAfter = keepEditsSince?.getTime() ?? rules.editedAfter;
    const save = type === 'file' ? saveFile : mergeInto;
    await save(destination, tree, fetch, { ...rules, editedAfter, signal, ...(onNotice && { onNotice }) });
  });
}

/** A running job sends its files under their own names, so only a single file can be given another. */
function liveFetch(live: LiveFiles, { tree, type, path }: Omit<Files, 'fetch'>): Fetch {
  return async (wanted, into) => {
    const [local = ''] = wanted.files.keys();
    const unfit = [...tree.files.keys(), ...tree.directories].find((name) => !entryType(wanted, name));
    if (unfit !== undefined && (type !== 'file' || (sep !== '/' && unfit.includes(sep))))
      throw new BerthError(
        `this file system cannot hold ${JSON.stringify(unfit)}; it is renamed if fetched after the job has ended`,
      );
    await live.download(type === 'file' ? tree : wanted, into);
    if (unfit !== undefined) await rename(join(into, baseName(path)), join(into, local));
  };
}

export function listFiles(context: ClientContext, id: string, options: AttemptOptions): Promise<FileEntry[]> {
  return withFiles(context, id, false, options, async ({ tree }) =>
    inManifestOrder(tree.files, ([path]) => path).map(([path, segments]) => ({ path, size: fileSize(segments) })),
  );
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
        return use({ ...part, fetch: liveFetch(live, part) });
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
  const part = partOf(parseTree(collection.manifest_text ?? '', collection.attributes));
  return use({
    ...part,
    ...(!HASH_PATTERN.test(uuid) && { stored: { collection, job } }),
    fetch: (tree, into) => downloadTree(context.http, tree, into, context.withReconnect(transfer)),
  });
}
