import { type Dialect, SqliteDialect, type SqliteStatement, sql } from 'kysely';
import Database from 'libsql';
import { encodeValue } from './columns.js';
import type { JsonSql, SqlEngine } from './sql-engine.js';
import { SqliteSearches } from './sqlite-search.js';

const MAX_CACHED_STATEMENTS = 500;
/** A longer statement has a long list in it, takes megabytes, and is unlikely to come again. */
const MAX_CACHED_LENGTH = 10_000;

const pathOf = (key: string | undefined) => (key === undefined ? '$' : `$.${JSON.stringify(key)}`);

const json: JsonSql = {
  part: (column, key) => sql`(${sql.ref(column)} -> ${pathOf(key)})`,
  text: (column, key) => sql`(${sql.ref(column)} ->> ${pathOf(key)})`,
  comparable: (column, key) => json.text(column, key),
  value: (value) => sql.val(value),
  contains: (column, key, value) =>
    sql`exists (select 1 from json_each(${sql.ref(column)}, ${pathOf(key)}) where atom = ${value})`,
  containsAll: (column, key, values) =>
    sql`(select count(distinct atom) from json_each(${sql.ref(column)}, ${pathOf(key)})
      where atom in (select atom from json_each(${JSON.stringify(values)}))) = ${new Set(values.map(encodeValue)).size}`,
};

export function sqliteEngine(file: string): SqlEngine {
  return { dialect: sqliteDialect(file), json, searches: new SqliteSearches(file) };
}

function sqliteDialect(file: string): Dialect {
  const database = new Database(file);
  // `synchronous` is full because an acknowledged request has to survive a power cut.
  database.exec(`
    pragma journal_mode = wal;
    pragma synchronous = full;
    pragma foreign_keys = on;
    pragma secure_delete = fast;
    pragma cache_size = -32000;
    pragma busy_timeout = 5000;
    pragma case_sensitive_like = on
  `);

  const statements = new Map<string, SqliteStatement>();
  function prepare(text: string): SqliteStatement {
    const statement = database.prepare(text);
    const names = statement.columns().map(({ name }) => name);
    // The driver takes several times longer to make a row an object than to make it an array.
    if (names.length > 0) statement.raw();
    const blank = Object.fromEntries(names.map((name) => [name, null]));
    function named(values: unknown): object {
      const row: Record<string, unknown> = { ...blank };
      for (let at = 0; at < names.length; at += 1) row[names[at] as string] = (values as unknown[])[at];
      return row;
    }
    const all = (parameters: readonly unknown[]) => statement.all(parameters.map(encodeValue)).map(named);
    return {
      reader: names.length > 0,
      all,
      run: (parameters) => statement.run(parameters.map(encodeValue)),
      iterate: (parameters) => all(parameters).values(),
    };
  }

  return new SqliteDialect({
    database: {
      prepare(text) {
        // A full disk makes SQLite roll back by itself. A second rollback would fail, and hide that cause.
        if (text === 'rollback' && !database.inTransaction) return prepare('pragma shrink_memory');
        // A statement keeps the names of its columns, which a migration may change.
        if (statements.size > MAX_CACHED_STATEMENTS || /^\s*(alter|drop) /i.test(text)) statements.clear();
        const statement = statements.get(text) ?? prepare(text);
        if (text.length <= MAX_CACHED_LENGTH) statements.set(text, statement);
        return statement;
      },
      close: () => void database.close(),
    },
  });
}
