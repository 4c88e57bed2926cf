import type { Dialect, Expression, Kysely, RawBuilder, SqlBool } from 'kysely';
import type { Tables } from './tables.js';

/** What differs between the databases that Berth can use. */
export interface SqlEngine {
  dialect: Dialect;
  json: JsonSql;
  /** Only for a database that several control processes can use at once. */
  shared?: SharedDatabase;
}

export interface SharedDatabase {
  /** Waits for the turn to write, which lasts until the transaction ends. */
  takeTurn(tx: Kysely<Tables>): Promise<void>;
  /** Tells the other processes, when the transaction commits. */
  broadcast(sql: Kysely<Tables>, topics: string[]): Promise<void>;
  /** `hear` gets no topic after a break, when anything may have been missed. Returns how to stop. */
  listen(hear: (topic?: string) => void): Promise<() => Promise<void>>;
}

type Scalar = string | number | boolean | null;

/** Looks inside a column of JSON text. */
export interface JsonSql {
  /** Null only if the key is absent. */
  part(column: string, key: string): RawBuilder<unknown>;
  text(column: string, key: string): RawBuilder<unknown>;
  /** A part, and a value, in forms that compare with each other by type and value. */
  comparable(column: string, key: string): RawBuilder<unknown>;
  value(value: Scalar): RawBuilder<unknown>;
  /** Whether the column, or its part, is the value or a list that has it. */
  contains(column: string, key: string | undefined, value: Scalar): Expression<SqlBool>;
}
