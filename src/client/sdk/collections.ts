import { basename, resolve } from 'node:path';
import { parseManifest } from '../../model/collections/manifest.js';
import { entryType, fileSize, inManifestOrder, subtree } from '../../model/collections/tree.js';
import { HASH_PATTERN, isUuid } from '../../model/ids.js';
import { baseName, normalPath } from '../../model/paths.js';
import type { Collection, ContainerRequest } from '../../model/records/records.js';
import type { Mount } from '../../model/requests/mounts.js';
import { BerthError, NotFoundError } from '../errors.js';
import { downloadTree } from '../transfer/download.js';
import { mergeInto, saveFile, scanLocal } from '../transfer/local-files.js';
import { uploadTree } from '../transfer/upload.js';
import type { ClientContext } from './context.js';
import type { CallOptions, TransferOptions } from './options.js';

export const COLLECTIONS = '/arvados/v1/collections';

export interface FileEntry {
  path: string;
  size: number;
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

export async function getInto(
  context: ClientContext,
  id: string,
  destination: string,
  options: TransferOptions,
): Promise<void> {
  const { tree, type, path } = await open(context, id, options);
  const fetch = (into: string) => downloadTree(context.http, tree, into, context.withReconnect(options));
  await (type === 'file' ? saveFile(destination, baseName(path), fetch) : mergeInto(destination, tree, fetch));
}

export async function listFiles(context: ClientContext, id: string, options: CallOptions): Promise<FileEntry[]> {
  const { tree } = await open(context, id, options);
  return inManifestOrder(tree.files, ([path]) => path).map(([path, segments]) => ({ path, size: fileSize(segments) }));
}

export async function mountOf(context: ClientContext, id: string, options: CallOptions): Promise<InputMount> {
  const { source, path } = await locate(context, id, options);
  if (isUuid(source, 'request')) return { kind: 'output', request: source, path };
  return { kind: 'collection', [HASH_PATTERN.test(source) ? 'portable_data_hash' : 'uuid']: source, path };
}

/** The uuid of a collection, or of a request's output. */
export async function collectionUuidOf(context: ClientContext, id: string, options: CallOptions): Promise<string> {
  if (!HASH_PATTERN.test(id))
    return outputOf(context, await context.uuidOf(id, ['collection', 'request'], options), options);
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

async function open(context: ClientContext, id: string, options: CallOptions) {
  const { source, path } = await locate(context, id, options);
  const { manifest_text = '' } = await context.http.json<Collection>(
    'GET',
    `${COLLECTIONS}/${await outputOf(context, source, options)}`,
    { signal: options.signal },
  );
  const whole = parseManifest(manifest_text);
  const type = entryType(whole, path);
  if (!type) throw new NotFoundError(404, `${source} has no file or folder ${JSON.stringify(path.slice(1))}`);
  return { path, type, tree: subtree(whole, path) };
}

/** `id` names a collection or a request, and may go on with `/path/inside`. `source` is a uuid or a hash. */
async function locate(
  context: ClientContext,
  id: string,
  options: CallOptions,
): Promise<{ source: string; path: string }> {
  const sourceOf = async (name: string) =>
    HASH_PATTERN.test(name) ? name : context.uuidOf(name, ['collection', 'request'], options);
  const [head = '', ...rest] = id.split('/');
  try {
    return { source: await sourceOf(head), path: normalPath(rest.join('/')) };
  } catch (error) {
    // The slash may be part of a name.
    if (!(error instanceof NotFoundError) || rest.length === 0) throw error;
    return { source: await sourceOf(id).catch(() => Promise.reject(error)), path: '/' };
  }
}

async function outputOf(context: ClientContext, source: string, { signal }: CallOptions): Promise<string> {
  if (!isUuid(source, 'request')) return source;
  const request = await context.http.json<ContainerRequest>('GET', `/arvados/v1/container_requests/${source}`, {
    signal,
  });
  if (request.output_uuid) return request.output_uuid;
  const why = request.state === 'Final' ? 'it ended without one' : `it is still ${request.status}`;
  throw new NotFoundError(404, `request ${source} has no output: ${why}`);
}
