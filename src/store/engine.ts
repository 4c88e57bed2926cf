import type { Dialect, Expression, RawBuilder, SqlBool } from 'kysely';

/** What differs between the databases that Berth can use. */
export interface Engine {
  dialect: Dialect;
  json: JsonSql;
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
