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

/**
 * A query by one key, of which every job makes dozens. It is built once for each dialect. A write transaction runs it
 * once for each key, until it writes to one of `tables`: all that the query reads.
 */
export function queryByKey<Row extends object>(
  tables: readonly (keyof Tables)[],
  build: (sql: Sql, key: string) => Compilable<Row>,
) {
  const byDialect = new WeakMap<object, CompiledQuery<Row>>();
  const identity = { tables };

  async function run(sql: Sql, key: string): Promise<Row[]> {
    const dialect = sql.getExecutor().adapter;
    const query = byDialect.get(dialect) ?? build(sql, KEY).compile();
    byDialect.set(dialect, query);
    const parameters = query.parameters.map((value) => (value === KEY ? key : value));
    return (await sql.executeQuery<Row>({ ...query, parameters })).rows;
  }

  return async ({ sql }: { sql: Sql }, key: string): Promise<Row[]> => {
    const answers = answersIn.get(sql);
    if (!answers) return run(sql, key);
    const byKey = answers.get(identity) ?? new Map<string, Promise<object[]>>();
    const answer = byKey.get(key) ?? run(sql, key);
    answers.set(identity, byKey.set(key, answer));
    return (await answer).map((row) => ({ ...row }) as Row);
  };
}

/** Makes a transaction remember the answers of `queryByKey`. It must hold the write lock, so that no other changes them. */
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
