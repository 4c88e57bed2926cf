import type { Compilable, CompiledQuery } from 'kysely';
import type { Reader, Sql } from './database.js';

/** No stored text has a NUL, so this cannot be mistaken for one of a query's own values. */
const KEY = '\0key';

/**
 * A query by one key that is built once for each dialect. Every job makes some of them a dozen times, and building one
 * takes longer than running it.
 */
export function queryByKey<Row>(build: (sql: Sql, key: string) => Compilable<Row>) {
  const byDialect = new WeakMap<object, CompiledQuery<Row>>();
  return async ({ sql }: Pick<Reader, 'sql'>, key: string): Promise<Row[]> => {
    const dialect = sql.getExecutor().adapter;
    const query = byDialect.get(dialect) ?? build(sql, KEY).compile();
    byDialect.set(dialect, query);
    const parameters = query.parameters.map((value) => (value === KEY ? key : value));
    return (await sql.executeQuery<Row>({ ...query, parameters })).rows;
  };
}
