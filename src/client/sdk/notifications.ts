import type { Notification } from '../../model/notifications/notify.js';
import type { ClientContext } from './context.js';
import type { CallOptions } from './options.js';

const BASE = '/berth/v1/notifications';

/** The messages that `notify` on a request or a batch asks for, and where they go by default. */
export class Notifications {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** One's own latest 100, newest first. `id` keeps those about one request, with its batch's, or about one batch. */
  async list({ id, signal }: CallOptions & { id?: string | undefined } = {}): Promise<Notification[]> {
    const subject = id && (await this.#context.uuidOf(id, ['request', 'batch'], { signal }));
    return (await this.#context.http.json<{ items: Notification[] }>('GET', BASE, { query: { subject }, signal }))
      .items;
  }

  /** The stored e-mail addresses and webhooks. A webhook's URL comes without its path. */
  async recipients({ signal }: CallOptions = {}): Promise<string[]> {
    return (await this.#context.http.json<{ to: string[] }>('GET', `${BASE}/recipients`, { signal })).to;
  }

  /** Replaces the stored e-mail addresses and webhooks, and returns them as `recipients` does. */
  async setRecipients(to: string[], { signal }: CallOptions = {}): Promise<string[]> {
    return (await this.#context.http.json<{ to: string[] }>('PUT', `${BASE}/recipients`, { json: { to }, signal })).to;
  }
}
