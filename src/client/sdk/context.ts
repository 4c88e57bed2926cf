import { randomUUID } from 'node:crypto';
import { isUuid } from '../../model/ids.js';
import type { Page } from '../../model/records/records.js';
import type { Call, Http } from '../http.js';
import type { CallOptions, ListOptions, SubmitOptions } from './options.js';

export type Findable = 'request' | 'collection' | 'batch';

/** What all parts of the SDK share. */
export class ClientContext {
  constructor(
    readonly http: Http,
    private readonly retryTimeoutMs: number,
  ) {}

  /** Adds the retry timeout, for a call that should survive an outage. */
  withReconnect<Options extends CallOptions>(options: Options): Options & { retryTimeoutMs: number } {
    return { ...options, retryTimeoutMs: this.retryTimeoutMs };
  }

  /** Adds an idempotency key, so that a retry after a lost reply does not create a second record. */
  once({ signal, idempotencyKey = randomUUID() }: SubmitOptions): Call {
    return { signal, headers: { 'idempotency-key': encodeURIComponent(idempotencyKey) } };
  }

  async uuidOf(id: string, types: Findable[], { signal }: CallOptions): Promise<string> {
    if (types.some((type) => isUuid(id, type))) return id;
    const query = { id, types: types.join(',') };
    return (await this.http.json<{ uuid: string }>('GET', '/berth/v1/lookup', { query, signal })).uuid;
  }

  list<Item>(path: string, { signal, ...query }: ListOptions = {}): Promise<Page<Item>> {
    return this.http.json('GET', path, { query, signal });
  }
}
