import type { z } from 'zod';
import type { gpuConstraintSchema } from '../../model/gpus/devices.js';
import type { Gpu } from '../../model/gpus/unmanaged.js';
import type { BerthEvent } from '../../model/records/events.js';
import type { Queue } from '../../model/records/queue.js';
import type { Prospect } from '../../model/requests/explanation.js';
import type { ContainerType } from '../../model/sharing/limits.js';
import type { Interval, Usage, UserLimits, usageQuerySchema } from '../../model/sharing/usage.js';
import type { Call } from '../http.js';
import type { ClientContext } from './context.js';
import type { CallOptions } from './options.js';

const BASE = '/berth/v1';

export interface AllocateOptions extends CallOptions {
  gpu?: z.input<typeof gpuConstraintSchema> | undefined;
  type?: ContainerType | undefined;
  runner?: string | undefined;
}

/** GPUs, limits, usage and events. A user sees their own, and an admin everybody's. */
export class Sharing {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  gpus({ signal }: CallOptions = {}): Promise<Gpu[]> {
    return this.#items('GET', '/gpus', { signal });
  }

  /** Allocates GPUs for a container of that name, which you then start with Docker. */
  allocate(username: string, name: string, { gpu, type, runner, signal }: AllocateOptions = {}): Promise<Gpu[]> {
    return this.#items('POST', '/gpus/allocate', {
      json: { username, name, gpu, type, runner },
      signal,
      retryTimeoutMs: 0,
    });
  }

  release(username: string, name: string, { signal }: CallOptions = {}): Promise<Gpu[]> {
    return this.#items('POST', '/gpus/release', { json: { username, name }, signal });
  }

  /** Everybody's running and queued jobs, with their expected starts. Only your own have a uuid and a name. */
  queue({ signal }: CallOptions = {}): Promise<Queue> {
    return this.#context.http.json('GET', `${BASE}/queue`, { signal });
  }

  /** When a queued request is expected to start, and what stands in its way. */
  async prospect(id: string, { signal }: CallOptions = {}): Promise<Prospect> {
    const uuid = await this.#context.uuidOf(id, ['request'], { signal });
    return this.#context.http.json('GET', `${BASE}/jobs/${uuid}/prospect`, { signal });
  }

  limits(user?: string, { signal }: CallOptions = {}): Promise<UserLimits> {
    return this.#context.http.json('GET', `${BASE}/limits`, { query: { user }, signal });
  }

  usage({ signal, ...query }: CallOptions & z.input<typeof usageQuerySchema> = {}): Promise<Usage[]> {
    return this.#items('GET', '/usage', { query, signal });
  }

  intervals(containerUuid: string, { signal }: CallOptions = {}): Promise<Interval[]> {
    return this.#items('GET', `/containers/${encodeURIComponent(containerUuid)}/intervals`, { signal });
  }

  /** The `last` ones (50) and, with `follow`, all that come after. */
  async *events({
    follow,
    last,
    signal,
  }: CallOptions & { follow?: boolean; last?: number | string } = {}): AsyncGenerator<BerthEvent> {
    let cursor: string | undefined;
    do {
      const call = this.#context.withReconnect({
        query: { cursor, last, wait: cursor !== undefined },
        signal,
        open: true,
      });
      const page = await this.#context.http.json<{ items: BerthEvent[]; cursor: string }>(
        'GET',
        `${BASE}/events`,
        cursor ? call : { query: { last }, signal },
      );
      cursor = page.cursor;
      yield* page.items;
    } while (follow);
  }

  async #items<Item>(method: 'GET' | 'POST', path: string, call: Call): Promise<Item[]> {
    return (await this.#context.http.json<{ items: Item[] }>(method, BASE + path, call)).items;
  }
}
