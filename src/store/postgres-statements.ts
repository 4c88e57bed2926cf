import type pg from 'pg';
import { hasCode } from '../model/refusal.js';

const MAX_NAMED = 400;
const MAX_COUNTED = 2000;
const MAX_LENGTH = 4000;
/** A statement with a long list, or with a user's filters, seldom comes again. */
const USES_BEFORE_NAMING = 10;
/** A plan that was made for a small table is slow once a sweep has filled it, so no plan is kept for long. */
const PLAN_LIFETIME_MS = 5000;
/** PostgreSQL's answer to a prepared `select *` after another process has added a column. */
const STALE_STATEMENT = '0A000';

/** Prepares the statements that come often. PostgreSQL takes longer to plan most of them than to run them. */
export class PreparedStatements {
  readonly #uses = new Map<string, number>();
  readonly #names = new Map<string, string>();
  readonly #plannedAt = new WeakMap<pg.PoolClient, number>();
  #named = 0;

  /** Call this when a connection is taken from the pool. */
  async dropOldPlans(client: pg.PoolClient): Promise<void> {
    const [now, plannedAt] = [performance.now(), this.#plannedAt.get(client)];
    if (plannedAt !== undefined && now - plannedAt < PLAN_LIFETIME_MS) return;
    this.#plannedAt.set(client, now);
    if (plannedAt !== undefined) await client.query('discard plans');
  }

  async run(client: pg.PoolClient, text: string, values: unknown[]): Promise<pg.QueryResult> {
    const name = values.length > 0 ? this.nameOf(text) : undefined;
    try {
      return await client.query({ text, values, ...(name && { name }) });
    } catch (error) {
      // With new names, all connections prepare all statements again.
      if (name && hasCode(error, STALE_STATEMENT)) this.#names.clear();
      throw error;
    }
  }

  private nameOf(text: string): string | undefined {
    const known = this.#names.get(text);
    if (known || text.length > MAX_LENGTH || this.#names.size >= MAX_NAMED) return known;
    if (this.#uses.size >= MAX_COUNTED) this.#uses.clear();
    const uses = (this.#uses.get(text) ?? 0) + 1;
    this.#uses.set(text, uses);
    if (uses < USES_BEFORE_NAMING) return undefined;
    this.#named += 1;
    this.#names.set(text, `berth${this.#named}`);
    return this.#names.get(text);
  }
}
