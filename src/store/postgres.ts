import { setTimeout as sleep } from 'node:timers/promises';
import { PostgresDialect, type PostgresPoolClient, sql } from 'kysely';
import pg from 'pg';
import { DatabaseDownError, messageOf } from '../model/refusal.js';
import { encodeValue } from './columns.js';
import { PreparedStatements } from './postgres-statements.js';
import type { JsonSql, SqlEngine } from './sql-engine.js';

const CHANNEL = 'berth';
/** The key of the advisory lock that serialises writes. The value only has to be unused by others in the database. */
const WRITE_LOCK = 0x6265_7274;
const RECONNECT_MS = 1000;
/** A new connection costs a process, a login and the preparing of its statements. */
const IDLE_MS = 300_000;

const asJson = (column: string) => sql`cast(${sql.ref(column)} as jsonb)`;

const json: JsonSql = {
  part: (column, key) => sql`(${asJson(column)} -> cast(${key} as text))`,
  text: (column, key) => sql`(${asJson(column)} ->> cast(${key} as text))`,
  comparable: (column, key) => json.part(column, key),
  value: (value) => sql`cast(${JSON.stringify(value)} as jsonb)`,
  contains: (column, key, value) =>
    sql`${key === undefined ? asJson(column) : json.part(column, key)} @> ${json.value(value)}`,
  containsAll: (column, key, values) =>
    sql`${key === undefined ? asJson(column) : json.part(column, key)} @> cast(${JSON.stringify(values)} as jsonb)`,
};

/** `onError` is called when an idle connection breaks. The pool replaces such connections. */
export function postgresEngine(url: string, onError: (error: Error) => void): SqlEngine {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  types.setTypeParser(pg.types.builtins.NUMERIC, Number);
  // The idle timeout stops a hung control process from keeping the write lock from the other processes.
  const config = {
    connectionString: url,
    types,
    keepAlive: true,
    connectionTimeoutMillis: 10_000,
    idle_in_transaction_session_timeout: 30_000,
  };
  const pool = new pg.Pool({ ...config, idleTimeoutMillis: IDLE_MS })
    .on('error', onError)
    .on('connect', (client) => client.on('error', onError));

  const statements = new PreparedStatements();

  async function connect(): Promise<PostgresPoolClient> {
    const client = await pool.connect().catch(throwAsOutage);
    // If the connection has broken, the query that follows says so.
    await statements.dropOldPlans(client).catch(() => {});
    const query = (text: string, parameters: unknown[]) =>
      statements.run(client, text, parameters.map(encodeValue)).catch((error) => {
        if (isConnectionLost(error)) throwAsOutage(error);
        throw error;
      });
    return { query: query as unknown as PostgresPoolClient['query'], release: () => client.release() };
  }

  return {
    dialect: new PostgresDialect({ pool: { connect, end: () => pool.end() } }),
    json,
    shared: {
      takeTurn: async (tx) => void (await sql`select pg_advisory_xact_lock(${sql.lit(WRITE_LOCK)})`.execute(tx)),
      broadcast: async (db, topics) =>
        void (await sql`select pg_notify(${CHANNEL}, topic) from json_array_elements_text(${topics}) as topic`.execute(
          db,
        )),
      listen: (hear) => listen(config, hear, onError),
    },
  };
}

function throwAsOutage(cause: unknown): never {
  throw new DatabaseDownError(`cannot use PostgreSQL: ${messageOf(cause)}`, { cause });
}

/** The codes are those of a broken connection, of a server that shuts down, and of the socket. The driver gives none. */
function isConnectionLost({ code, message }: NodeJS.ErrnoException): boolean {
  return code
    ? /^(0800\d|57P0[1-3]|ECONNRESET|EPIPE|ETIMEDOUT)$/.test(code)
    : /^Connection terminated|not queryable/.test(message);
}

async function listen(config: pg.ClientConfig, hear: (topic?: string) => void, onError: (error: Error) => void) {
  let stopped = false;
  let client = await subscribe();

  async function subscribe(): Promise<pg.Client> {
    const next = new pg.Client(config).on('error', onError).on('notification', ({ payload }) => hear(payload));
    await next.connect();
    await next.query(`listen ${CHANNEL}`);
    return next.once('end', () => void resubscribe());
  }

  async function resubscribe(): Promise<void> {
    for (await sleep(RECONNECT_MS, undefined, { ref: false }); !stopped; await sleep(RECONNECT_MS)) {
      const next = await subscribe().catch(onError);
      if (!next) continue;
      client = next;
      return hear();
    }
  }

  return async () => {
    stopped = true;
    await client.end();
  };
}
