import { basename, resolve } from 'node:path';
import { attributesOf } from '../../model/collections/attributes.js';
import { BLOCKS_GONE } from '../../model/collections/manifest.js';
import type { Collection } from '../../model/records/records.js';
import { messageOf } from '../../model/refusal.js';
import { BlockHashes } from '../cache/block-hashes.js';
import type { Listing } from '../project/listing.js';
import { listInput, seldomMeantNotice } from '../project/select.js';
import { scanLocal } from '../transfer/scan-local.js';
import { uploadTree } from '../transfer/upload.js';
import type { Notice } from './attempts.js';
import { COLLECTIONS } from './collections.js';
import type { ClientContext } from './context.js';
import type { TransferOptions } from './options.js';

export interface PutOptions extends TransferOptions {
  /** A name to find it by. Defaults to the path's last part. */
  name?: string | undefined;
  /** Patterns to leave out, as in `.gitignore`. The folder's `.berthignore` files apply too. */
  exclude?: string[] | undefined;
  /** Called with what a person should know, such as that a `.env` is about to be sent. */
  onNotice?: ((notice: Notice) => void) | undefined;
}

export const nameOf = (path: string) => basename(resolve(path));

export async function putPath(
  context: ClientContext,
  path: string,
  { exclude, ...options }: PutOptions,
): Promise<Collection> {
  const listing = listInput(path, { exclude });
  const message = seldomMeantNotice([listing]);
  if (message) options.onNotice?.({ kind: 'sending', message });
  return putListing(context, listing, options);
}

export async function putListing(
  context: ClientContext,
  listing: Listing,
  { name = nameOf(listing.path), onNotice = () => {}, ...options }: Omit<PutOptions, 'exclude'>,
): Promise<Collection> {
  const call = context.withReconnect(options);
  const tree = await scanLocal(listing.path, { filter: listing.filter(), onNotice, signal: options.signal });
  const hashes = new BlockHashes(listing.root);
  async function send(): Promise<Collection> {
    // The hashes are saved after a failure too, so that the next try goes on where this one stopped.
    const manifest_text = await uploadTree(context.http, tree, { ...call, hashes }).finally(() => hashes.save());
    const json = { name, manifest_text, attributes: attributesOf(tree) };
    return context.http.json<Collection>('POST', COLLECTIONS, { ...call, query: { if_absent: true }, json });
  }
  // Another upload of the same blocks may have finished first, and been purged.
  return send().catch((error) => (messageOf(error) === BLOCKS_GONE ? send() : Promise.reject(error)));
}
