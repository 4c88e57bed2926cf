import type { Token } from '../../model/records/tokens.js';
import type { ClientContext } from './context.js';
import type { CallOptions } from './options.js';

/** The tokens that have been made. `Client.newToken` makes one. */
export class Tokens {
  readonly #context: ClientContext;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** The newest 1,000 that are valid: one's own or, for an admin, everybody's. */
  async list({ username, signal }: CallOptions & { username?: string | undefined } = {}): Promise<Token[]> {
    const call = { query: { username }, signal };
    return (await this.#context.http.json<{ items: Token[] }>('GET', '/berth/v1/tokens', call)).items;
  }

  /** Takes a token's uuid, or the whole token, whose secret is then not sent. */
  revoke(id: string, options: CallOptions = {}): Promise<Token> {
    const uuid = /^v2\/([^/]+)\//.exec(id)?.[1] ?? id;
    return this.#context.http.json('POST', '/berth/v1/tokens/revoke', { json: { uuid }, ...options });
  }
}
