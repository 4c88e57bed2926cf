import type { CompiledQuery, Dialect, Expression, Kysely, RawBuilder, SqlBool, UnknownRow } from 'kysely';
import type { Tables } from './tables.js';

/** What differs between the databases that Berth can use. */
export interface SqlEngine {
  dialect: Dialect;
  json: JsonSql;
  /** Only for a database whose driver blocks the event loop: a way to read that does not. */
  searches?: { run(query: CompiledQuery): Promise<UnknownRow[]>; close(): void };
  /** Only for a database that several control processes can use at once. */
  shared?: SharedDatabase;
}

export interface SharedDatabase {
  /** Takes the cluster-wide write lock, which is held until the transaction ends. */
  takeTurn(tx: Kysely<Tables>): Promise<void>;
  /** Announces the topics to the other control processes when the transaction commits. */
  broadcast(sql: Kysely<Tables>, topics: string[]): Promise<void>;
  /**
   * Subscribes to announcements, and returns a function that unsubscribes. After a reconnect `hear` is called with no
   * topic, since any announcement may have been missed.
   */
  listen(hear: (topic?: string) => void): Promise<() => Promise<void>>;
}

type Scalar = string | number | boolean | null;

/** SQL expressions that query a column of JSON text. */
export interface JsonSql {
  /** The JSON value under a key. SQL null only if the key is absent. */
  part(column: string, key: string): RawBuilder<unknown>;
  text(column: string, key: string): RawBuilder<unknown>;
  /** `comparable` and `value` give a stored JSON value and an operand in forms that compare by type and value. */
  comparable(column: string, key: string): RawBuilder<unknown>;
  value(value: Scalar): RawBuilder<unknown>;
  /** Whether the column, or its value under `key`, equals `value` or is an array that contains `value`. */
  contains(column: string, key: string | undefined, value: Scalar): Expression<SqlBool>;
  /** Whether it is an array that contains all of `values`. They are bound as one, so there may be any number. */
  containsAll(column: string, key: string | undefined, values: Scalar[]): Expression<SqlBool>;
}
