import { type Dialect, SqliteDialect, type SqliteStatement } from 'kysely';
import Database from 'libsql';
import { encodeValue } from './columns.js';

const MAX_CACHED_STATEMENTS = 500;

export function sqliteDialect(file: string): Dialect {
  const database = new Database(file);
  // FULL, because an acknowledged request has to survive a power cut.
  database.exec(`
    pragma journal_mode = wal;
    pragma synchronous = full;
    pragma foreign_keys = on;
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
        if (statements.size > MAX_CACHED_STATEMENTS) statements.clear();
        const statement = statements.get(text) ?? prepare(text);
        statements.set(text, statement);
        return statement;
      },
      close: () => void database.close(),
    },
  });
}
