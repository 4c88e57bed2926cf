import type { Collection } from '../../model/records/records.js';
import { digestOf, readEntry, writeEntry } from '../cache/entries.js';
import type { Listing } from '../project/listing.js';
import type { Notice } from './attempts.js';
import { COLLECTIONS } from './collections.js';
import type { ClientContext } from './context.js';
import type { TransferOptions } from './options.js';
import { nameOf, type PutOptions, putListing } from './put.js';

export type InputOptions = Omit<PutOptions, 'name' | 'exclude'>;

interface Remembered extends Pick<Collection, 'uuid' | 'owner_uuid'> {
  content: string;
  /** What the scan said, such as that a link was left out. It is said again at each use. */
  notices: Notice[];
}

const contentOf = ({ portable_data_hash, attributes_hash }: Collection) => `${portable_data_hash} ${attributes_hash}`;

/** How many of the owner's latest collections of one name are searched for the remembered one. */
const NAMESAKES = 10;

/** Stores a job's input. If its files are as they were when this user last stored them, no manifest is built. */
export async function putInput(context: ClientContext, listing: Listing, options: InputOptions): Promise<Collection> {
  const { url, token = '' } = context.http.connection;
  const name = nameOf(listing.path);
  const key = ['input', url, digestOf(token), name, listing.fingerprint()];
  const remembered = readEntry<Remembered>(key);
  const stored = remembered && (await stillStored(context, name, remembered, options));
  if (stored) {
    for (const notice of remembered.notices) options.onNotice?.(notice);
    return stored;
  }

  const notices: Notice[] = [];
  const collection = await putListing(context, listing, {
    ...options,
    onNotice(notice) {
      notices.push(notice);
      options.onNotice?.(notice);
    },
  });
  const { uuid, owner_uuid } = collection;
  // A file that changed during the upload has a later change time for good, so this key can never match it again.
  if (listing.isSettled)
    writeEntry(key, { uuid, owner_uuid, content: contentOf(collection), notices } satisfies Remembered);
  return collection;
}

/** The remembered collection, unless it has been trashed, deleted, renamed or changed. */
async function stillStored(
  context: ClientContext,
  name: string,
  { uuid, owner_uuid, content }: Remembered,
  { signal }: TransferOptions,
): Promise<Collection | undefined> {
  const { items } = await context.list<Collection>(COLLECTIONS, {
    signal,
    filters: [
      ['name', '=', name],
      ['owner_uuid', '=', owner_uuid],
    ],
    order: ['modified_at desc'],
    limit: NAMESAKES,
    count: 'none',
  });
  const found = items.find((item) => item.uuid === uuid && contentOf(item) === content && !item.trash_at);
  if (!found || found === items[0]) return found;
  // A name means the collection most recently put under it, and an empty update makes it this one again.
  return context.http.json<Collection>('PUT', `${COLLECTIONS}/${uuid}`, { signal, json: {} });
}
