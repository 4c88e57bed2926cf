import { basename, resolve } from 'node:path';
import { HASH_PATTERN, isUuid } from '../model/ids.js';
import { parseManifest } from '../model/manifest.js';
import { baseName, normalPath } from '../model/paths.js';
import type { Collection, ContainerRequest } from '../model/records.js';
import { entryType, fileSize, inManifestOrder, subtree, type Tree } from '../model/tree.js';
import { downloadTree } from './download.js';
import { NotFoundError } from './errors.js';
import type { Call, Http } from './http.js';
import { mergeInto, saveFile, scanLocal } from './local-files.js';
import type { CallOptions, TransferOptions } from './options.js';
import { uploadTree } from './upload.js';

type Transfer = TransferOptions & Pick<Call, 'patienceMs'>;

export interface FileEntry {
  path: string;
  size: number;
}

/** A place in a collection. `path` is absolute. */
export interface Located {
  portable_data_hash: string;
  path: string;
  type: 'file' | 'directory';
}

export async function putPath(
  http: Http,
  path: string,
  name: string | undefined,
  options: Transfer,
): Promise<Collection> {
  const manifest_text = await uploadTree(http, await scanLocal(path), options);
  return http.json<Collection>('POST', '/arvados/v1/collections', {
    ...options,
    query: { if_absent: true },
    json: { name: name ?? basename(resolve(path)), manifest_text },
  });
}

export async function getInto(http: Http, id: string, destination: string, options: Transfer): Promise<void> {
  const { tree, type, path } = await openCollection(http, id, options);
  const fetch = (into: string) => downloadTree(http, tree, into, options);
  await (type === 'file' ? saveFile(destination, baseName(path), fetch) : mergeInto(destination, tree, fetch));
}

export async function listFiles(http: Http, id: string, options: CallOptions): Promise<FileEntry[]> {
  const { tree } = await openCollection(http, id, options);
  return inManifestOrder(tree.files, ([path]) => path).map(([path, segments]) => ({ path, size: fileSize(segments) }));
}

/** `id` names a collection, or a request for its output, and may go on with `/path/inside`. */
export async function openCollection(
  http: Http,
  id: string,
  { signal }: CallOptions,
): Promise<Located & { tree: Tree }> {
  const [head = '', ...rest] = id.split('/');
  let path = normalPath(rest.join('/'));
  const uuidOrHash = await collectionOf(http, head, signal).catch((error) => {
    // The slash may be part of a name.
    if (!(error instanceof NotFoundError) || rest.length === 0) throw error;
    path = '/';
    return collectionOf(http, id, signal).catch(() => Promise.reject(error));
  });
  const collection = await http.json<Collection>('GET', `/arvados/v1/collections/${uuidOrHash}`, { signal });
  const whole = parseManifest(collection.manifest_text ?? '');
  const type = entryType(whole, path);
  if (!type) throw new NotFoundError(404, `${head} has no file or folder ${JSON.stringify(path.slice(1))}`);
  return { portable_data_hash: collection.portable_data_hash, path, type, tree: subtree(whole, path) };
}

async function collectionOf(http: Http, id: string, signal: AbortSignal | undefined): Promise<string> {
  if (HASH_PATTERN.test(id) || isUuid(id, 'collection')) return id;
  const query = { id, types: 'collection,request' };
  const { uuid } = await http.json<{ uuid: string }>('GET', '/berth/v1/lookup', { query, signal });
  if (isUuid(uuid, 'collection')) return uuid;
  const request = await http.json<ContainerRequest>('GET', `/arvados/v1/container_requests/${uuid}`, { signal });
  if (request.output_uuid) return request.output_uuid;
  const why = request.state === 'Final' ? 'it ended without one' : `it is still ${request.status}`;
  throw new NotFoundError(404, `request ${uuid} has no output: ${why}`);
}
