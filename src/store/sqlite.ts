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
    return {
      reader: statement.columns().length > 0,
      all: (parameters) => statement.all(parameters.map(encodeValue)),
      run: (parameters) => statement.run(parameters.map(encodeValue)),
      iterate: (parameters) => statement.iterate(parameters.map(encodeValue)),
    };
  }

  return new SqliteDialect({
    database: {
      prepare(text) {
        // A full disk makes SQLite roll back by itself. A second rollback would fail, and hide that cause.
        if (text === 'rollback' && !database.inTransaction) return prepare('pragma shrink_memory');
        if (statements.size > MAX_CACHED_STATEMENTS) statements.clear();
        const statement = statements.get(text) ?? prepare(text);
        if (text.length <= MAX_CACHED_LENGTH) statements.set(text, statement);
        return statement;
      },
      close: () => void database.close(),
    },
  });
}
