import type { z } from 'zod';
import type { BerthEvent } from '../model/events.js';
import type { gpuConstraintSchema } from '../model/gpu.js';
import type { Gpu } from '../model/guests.js';
import type { ContainerType } from '../model/limits.js';
import type { Interval, Usage, UserLimits, usageQuerySchema } from '../model/usage.js';
import type { Call } from './http.js';
import type { CallOptions } from './options.js';
import type { Session } from './session.js';

const BASE = '/berth/v1';

export interface AllocateOptions extends CallOptions {
  gpu?: z.input<typeof gpuConstraintSchema> | undefined;
  type?: ContainerType | undefined;
  runner?: string | undefined;
}

/** GPUs, limits, usage and events. A user sees their own, and an admin everybody's. */
export class Sharing {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  gpus({ signal }: CallOptions = {}): Promise<Gpu[]> {
    return this.#items('GET', '/gpus', { signal });
  }

  /** For a container of that name, which you then start with Docker. */
  allocate(username: string, name: string, { gpu, type, runner, signal }: AllocateOptions = {}): Promise<Gpu[]> {
    return this.#items('POST', '/gpus/allocate', {
      json: { username, name, gpu, type, runner },
      signal,
      patienceMs: 0,
    });
  }

  release(username: string, name: string, { signal }: CallOptions = {}): Promise<Gpu[]> {
    return this.#items('POST', '/gpus/release', { json: { username, name }, signal });
  }

  limits(user?: string, { signal }: CallOptions = {}): Promise<UserLimits> {
    return this.#session.http.json('GET', `${BASE}/limits`, { query: { user }, signal });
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
      const call = this.#session.patient({ query: { cursor, last, wait: cursor !== undefined }, signal, open: true });
      const page = await this.#session.http.json<{ items: BerthEvent[]; cursor: string }>(
        'GET',
        `${BASE}/events`,
        cursor ? call : { query: { last }, signal },
      );
      cursor = page.cursor;
      yield* page.items;
    } while (follow);
  }

  async #items<Item>(method: 'GET' | 'POST', path: string, call: Call): Promise<Item[]> {
    return (await this.#session.http.json<{ items: Item[] }>(method, BASE + path, call)).items;
  }
}
