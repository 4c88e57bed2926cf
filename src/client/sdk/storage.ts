import { isUuid } from '../../model/ids.js';
import type { Collection } from '../../model/records/records.js';
import type { CheckReport, Purged, StorageUse } from '../../model/records/storage.js';
import { collectionUuidOf } from './collections.js';
import type { ClientContext } from './context.js';
import type { CallOptions } from './options.js';

const BASE = '/berth/v1';

/** Everybody's trash, one collection or a request's output, or all of one user's collections. */
export type PurgeTarget = { trash: true } | { collection: string } | { user: string };

/** What is stored, and how long it is kept. `check` and `purge` take an admin. */
export class Storage {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** Your own storage or, for an admin, everybody's, the largest first. */
  async usage({ by, signal }: CallOptions & { by?: 'user' | 'group' | undefined } = {}): Promise<StorageUse[]> {
    const call = { query: { by }, signal };
    return (await this.#context.http.json<{ items: StorageUse[] }>('GET', `${BASE}/usage/storage`, call)).items;
  }

  /** Keeps a collection, or a request's output, until it is removed. */
  pin(id: string, options: CallOptions = {}): Promise<Collection> {
    return this.#setPin('PUT', id, options);
  }

  /** Sends it to the trash once the policy's `output_lifetime` has passed, counted from now. */
  unpin(id: string, options: CallOptions = {}): Promise<Collection> {
    return this.#setPin('DELETE', id, options);
  }

  /** Gives up your unfinished uploads, including any that is under way, and returns their size. */
  discardUploads({ signal }: CallOptions = {}): Promise<{ bytes: number }> {
    return this.#context.http.json('DELETE', `${BASE}/uploads`, { signal });
  }

  /** Has Berth read everything that it stores. Damage is not an exception: read the report. */
  check({ signal }: CallOptions = {}): Promise<CheckReport> {
    return this.#context.http.json('POST', `${BASE}/storage/check`, { signal, open: true });
  }

  /** Deletes collections for good, and frees the blocks that nothing else needs. */
  async purge(target: PurgeTarget, { dryRun, signal }: CallOptions & { dryRun?: boolean } = {}): Promise<Purged> {
    const scope = 'collection' in target ? { collection_uuid: await this.#uuidOf(target.collection, signal) } : target;
    return this.#context.http.json('POST', `${BASE}/purge`, {
      json: { ...scope, dry_run: dryRun },
      signal,
      open: true,
    });
  }

  async #setPin(method: 'PUT' | 'DELETE', id: string, { signal }: CallOptions): Promise<Collection> {
    return this.#context.http.json(method, `${BASE}/collections/${await this.#uuidOf(id, signal)}/pin`, { signal });
  }

  /** A whole uuid needs no look-up, and so also names a collection in the trash. */
  async #uuidOf(id: string, signal: CallOptions['signal']): Promise<string> {
    return isUuid(id, 'collection') ? id : collectionUuidOf(this.#context, id, { signal });
  }
}
