import {
  type Compilable,
  type CompiledQuery,
  type Kysely,
  type KyselyPlugin,
  type RootOperationNode,
  TableNode,
} from 'kysely';
import type { Tables } from './tables.js';

/** No stored text has a NUL, so this cannot be mistaken for one of a query's own values. */
const KEY = '\0key';

type Sql = Kysely<Tables>;
type Answers = Map<{ tables: readonly string[] }, Map<string, Promise<object[]>>>;

const answersIn = new WeakMap<Sql, Answers>();

/** A select whose text never changes, so that it is built only once for each dialect. `build` gets its text values. */
export function fixedQuery<Row extends object, Values extends string[]>(
  build: (sql: Sql, ...values: Values) => Compilable<Row>,
) {
  const placeholders = Array.from({ length: build.length - 1 }, (_, at) => KEY + at) as Values;
  const byDialect = new WeakMap<object, CompiledQuery<Row>>();
  return async ({ sql }: { sql: Sql }, ...values: Values): Promise<Row[]> => {
    const dialect = sql.getExecutor().adapter;
    const query = byDialect.get(dialect) ?? build(sql, ...placeholders).compile();
    byDialect.set(dialect, query);
    const parameters = query.parameters.map((value) => values[placeholders.indexOf(value as string)] ?? value);
    return (await sql.executeQuery<Row>({ ...query, parameters })).rows;
  };
}

/**
 * A fixed query by one key, of which every job makes dozens. A write transaction runs it once for each key, until it
 * writes to one of `tables`: all that the query reads.
 */
export function queryByKey<Row extends object>(
  tables: readonly (keyof Tables)[],
  build: (sql: Sql, key: string) => Compilable<Row>,
) {
  const run = fixedQuery((sql, key: string) => build(sql, key));
  const identity = { tables };

  async function read(db: { sql: Sql }, key: string): Promise<Row[]> {
    const answers = answersIn.get(db.sql);
    if (!answers) return run(db, key);
    const byKey = answers.get(identity) ?? new Map<string, Promise<object[]>>();
    const answer = byKey.get(key) ?? run(db, key);
    answers.set(identity, byKey.set(key, answer));
    return (await answer).map((row) => ({ ...row }) as Row);
  }

  /** Runs `write`, which must only set `changes` in the row of this key, and keeps what is known of that row. */
  function update({ sql }: { sql: Sql }, key: string, changes: Partial<Row>, write: () => Promise<unknown>) {
    const answers = answersIn.get(sql);
    const known = answers?.get(identity)?.get(key);
    const written = write();
    if (!answers || !known) return written;
    const set = Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined));
    const changed = Promise.all([known, written]).then(([rows]) => rows.map((row) => ({ ...row, ...set })));
    // Noted at once, so that any later write makes the transaction forget it.
    answers.set(identity, new Map([[key, changed]]));
    return changed;
  }

  return Object.assign(read, { update });
}

/** Like `queryByKey`, for a query that has no key. */
export function queryOf<Row extends object>(tables: readonly (keyof Tables)[], build: (sql: Sql) => Compilable<Row>) {
  const read = queryByKey(tables, build);
  return (db: { sql: Sql }) => read(db, '');
}

/** Makes a transaction remember the answers of `queryByKey`. It does not learn of what others write meanwhile. */
export function remembering(transaction: Sql): Sql {
  const answers: Answers = new Map();
  const forgetOnWrite: KyselyPlugin = {
    transformQuery({ node }) {
      if (node.kind === 'SelectQueryNode') return node;
      const table = onlyTableWrittenBy(node);
      for (const query of answers.keys()) if (!table || query.tables.includes(table)) answers.delete(query);
      return node;
    },
    transformResult: async ({ result }) => result,
  };
  const sql = transaction.withPlugin(forgetOnWrite);
  answersIn.set(sql, answers);
  return sql;
}

/** Undefined for raw SQL, and for a delete, which may cascade. */
function onlyTableWrittenBy(node: RootOperationNode): string | undefined {
  const target = node.kind === 'InsertQueryNode' ? node.into : node.kind === 'UpdateQueryNode' ? node.table : undefined;
  return target && TableNode.is(target) ? target.table.identifier.name : undefined;
}
