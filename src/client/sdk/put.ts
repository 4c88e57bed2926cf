import { basename, resolve } from 'node:path';
import { attributesOf } from '../../model/collections/attributes.js';
import type { Collection } from '../../model/records/records.js';
import { scanLocal } from '../transfer/scan-local.js';
import { uploadTree } from '../transfer/upload.js';
import { COLLECTIONS } from './collections.js';
import type { ClientContext } from './context.js';
import type { TransferOptions } from './options.js';

export async function putPath(
  context: ClientContext,
  path: string,
  name: string | undefined,
  options: TransferOptions,
): Promise<Collection> {
  const call = context.withReconnect(options);
  const tree = await scanLocal(path, options);
  const manifest_text = await uploadTree(context.http, tree, call);
  const json = { name: name ?? basename(resolve(path)), manifest_text, attributes: attributesOf(tree) };
  return context.http.json<Collection>('POST', COLLECTIONS, { ...call, query: { if_absent: true }, json });
}
