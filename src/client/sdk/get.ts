import { parseTree } from '../../model/collections/attributes.js';
import type { Tree } from '../../model/collections/tree.js';
import { entryType, fileSize, inManifestOrder, subtree, withoutCopies } from '../../model/collections/tree.js';
import { HASH_PATTERN, isUuid } from '../../model/ids.js';
import { baseName } from '../../model/paths.js';
import type { Collection } from '../../model/records/records.js';
import { InvalidInputError, NotFoundError } from '../errors.js';
import { downloadTree } from '../transfer/download.js';
import { mergeInto, saveFile } from '../transfer/local-files.js';
import type { AttemptOptions } from './attempts.js';
import { COLLECTIONS } from './collections.js';
import type { ClientContext } from './context.js';
import { LiveFiles } from './live-files.js';
import { locate } from './locate.js';
import type { TransferOptions } from './options.js';
import { isLive, isPartial, readJob, storedOutput } from './outputs.js';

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

export function getInto(context: ClientContext, id: string, destination: string, options: GetOptions): Promise<void> {
  return withFiles(context, id, true, options, ({ tree, type, path, fetch }) =>
    type === 'file' ? saveFile(destination, baseName(path), fetch) : mergeInto(destination, linksAsFiles(tree), fetch),
  );
}

/** A link is moved into place as a file is. */
function linksAsFiles(tree: Tree): Tree {
  const { files, directories, links } = withoutCopies(tree);
  for (const path of links?.keys() ?? []) files.set(path, []);
  return { files, directories };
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
  const part = partOf(parseTree(collection.manifest_text ?? '', collection.attributes));
  return use({
    ...part,
    fetch: (into) => downloadTree(context.http, part.tree, into, context.withReconnect(transfer)),
  });
}
