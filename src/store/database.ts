import { createHmac } from 'node:crypto';
import { type CompiledQuery, Kysely } from 'kysely';
import pLimit, { type LimitFunction } from 'p-limit';
import { newUuid, type RecordType, randomBase36 } from '../model/ids.js';
import type { BerthEvent, Happening } from '../model/records/events.js';
import type { Message } from '../model/replay-contract.js';
import type { Policy } from '../model/site/policy.js';
import { SteadyClock } from '../model/time.js';
import { TimeSlice, yieldToOthers } from '../streams/time-slices.js';
import { Changes } from './changes.js';
import { decodeColumns, decodeRow } from './columns.js';
import { migrate } from './migrations.js';
import { queryByKey, remembering } from './query-by-key.js';
import type { JsonSql, SqlEngine } from './sql-engine.js';
import type { Tables } from './tables.js';

export type Sql = Kysely<Tables>;
export type Envelope = Tables['outbox'];

/** What every query can rely on. */
export interface Reader {
  readonly sql: Sql;
  readonly json: JsonSql;
  readonly policy: Policy;
  readonly clusterId: string;
  now(): string;
  /**
   * An HMAC under the cluster's signing key. `purpose` keeps a digest made for one use from being valid for another.
   */
  keyed(purpose: string, text: string): string;
}

/** One transaction. Its announcements, messages and events take effect only if it commits. */
export interface Writer extends Reader {
  newUuid(type: RecordType): string;
  /** Wakes whoever waits on this record in `Database.changes`. */
  announce(uuid: string): void;
  /**
   * Adds a message for Temporal to the outbox, in this transaction, so that a crash cannot keep the change and lose the
   * message.
   */
  send(message: Message): Promise<void>;
  /** Appends an event to the event log, once the transaction has committed. */
  record(event: Happening): void;
}

export class Database implements Reader {
  readonly changes = new Changes();
  readonly clock = new SteadyClock();
  readonly now = this.clock.now;
  /** Gets each message once its transaction has committed. */
  onMessage: (envelope: Envelope) => void = () => {};

  onEvent: (event: BerthEvent) => void = () => {};

  /** Each write waits for this when its turn has come. */
  beforeWrite: () => Promise<void> | undefined = () => undefined;

  /** Writers queue in this process, so that each does not hold a connection while it waits for the write lock. */
  readonly #inTurn = pLimit(1);
  /** By the user's uuid. */
  readonly #searchTurns = new Map<string, LimitFunction>();
  #stopListening: (() => Promise<void>) | undefined;

  private constructor(
    readonly sql: Sql,
    private readonly engine: SqlEngine,
    readonly policy: Policy,
    readonly clusterId: string,
    readonly signingKey: string,
  ) {}

  static async open(engine: SqlEngine, policy: Policy): Promise<Database> {
    const sql = connect(engine);
    await sql.transaction().execute(async (tx) => {
      await engine.shared?.takeTurn(tx);
      await migrate(tx);
    });
    const clusterId = await lastingSetting(sql, 'cluster_id', `b${randomBase36(4)}`);
    const db = new Database(sql, engine, policy, clusterId, await lastingSetting(sql, 'signing_key', randomBase36(50)));
    db.#stopListening = await engine.shared?.listen((topic) => db.changes.announce(topic));
    return db;
  }

  get json(): JsonSql {
    return this.engine.json;
  }

  get isShared(): boolean {
    return this.engine.shared !== undefined;
  }

  /** Wakes the waiters on a topic without a transaction, for a change such as a log that has grown. */
  async announce(topic: string): Promise<void> {
    this.changes.announce(topic);
    await this.engine.shared?.broadcast(this.sql, [topic]);
  }

  readonly keyed = (purpose: string, text: string) =>
    createHmac('sha256', this.signingKey).update(`${purpose}\0${text}`).digest('hex');

  /**
   * Runs a write transaction. Writes are serialised, so what `work` has read stays true until the commit. `work` must
   * use `tx`, never `this.sql`.
   */
  async write<T>(work: (tx: Writer) => Promise<T>): Promise<T> {
    const changed = new Set<string>();
    const sent: Envelope[] = [];
    const events: BerthEvent[] = [];
    const { now } = this;
    const writerOn = (sql: Sql): Writer => ({
      sql,
      json: this.json,
      policy: this.policy,
      clusterId: this.clusterId,
      now,
      keyed: this.keyed,
      newUuid: (type) => newUuid(this.clusterId, type),
      announce: (uuid) => void changed.add(uuid),
      record: (event) => void events.push({ time: now(), ...event }),
      async send(message) {
        // The id sorts by time, so that messages keep their order across a restart.
        sent.push({ id: `${now()}-${randomBase36(6)}`, message });
      },
    });
    const result = await this.#inTurn(async () => {
      await this.beforeWrite();
      return this.sql.transaction().execute(async (sql) => {
        await this.engine.shared?.takeTurn(sql);
        const value = await work(writerOn(remembering(sql)));
        for (const envelopes of inBatches(sent)) await sql.insertInto('outbox').values(envelopes).execute();
        if (changed.size > 0) await this.engine.shared?.broadcast(sql, [...changed]);
        return value;
      });
    });
    for (const envelope of sent) this.onMessage(envelope);
    for (const event of events) this.onEvent(event);
    for (const uuid of changed) this.changes.announce(uuid);
    return result;
  }

  /** Does `work` for each item, in as many short transactions as that takes. Other calls are served in between. */
  async writeInSlices<T>(
    items: readonly T[],
    work: (tx: Writer, item: T) => Promise<void>,
    signal?: AbortSignal,
  ): Promise<void> {
    for (let at = 0; at < items.length; ) {
      if (at > 0) await yieldToOthers();
      if (signal?.aborted) return;
      await this.write(async (tx) => {
        const slice = new TimeSlice();
        do await work(tx, items[at++] as T);
        while (at < items.length && !slice.isOver);
      });
    }
  }

  /** Runs a query that a user can make slow. It holds up only that user's other searches. */
  search<Row>(userUuid: string, query: CompiledQuery<Row>): Promise<Row[]> {
    const inTurn = this.#searchTurns.get(userUuid) ?? pLimit(1);
    this.#searchTurns.set(userUuid, inTurn);
    return inTurn(async () => {
      if (!this.engine.searches) return (await this.sql.executeQuery(query)).rows;
      const rows = await this.engine.searches.run(query);
      for (const row of rows) decodeRow(row);
      return rows as Row[];
    });
  }

  /** Settles once the writes that are queued now have ended. */
  writesDone(): Promise<void> {
    return this.#inTurn(() => {});
  }

  /** A dry run: runs `work` in a transaction, rolls the transaction back, and returns the result. */
  async rehearse<T>(work: (tx: Writer) => Promise<T>): Promise<T> {
    const undo = new Error('only a rehearsal');
    let result: T | undefined;
    await this.write(async (tx) => {
      result = await work(tx);
      throw undo;
    }).catch((error) => {
      if (error !== undo) throw error;
    });
    return result as T;
  }

  undelivered(before?: string): Promise<Envelope[]> {
    const all = this.sql.selectFrom('outbox').selectAll().orderBy('id');
    return (before ? all.where('id', '<', before) : all).execute();
  }

  async markDelivered(ids: readonly string[]): Promise<void> {
    for (const batch of inBatches(ids)) await this.sql.deleteFrom('outbox').where('id', 'in', batch).execute();
  }

  async close(): Promise<void> {
    await this.#stopListening?.();
    this.engine.searches?.close();
    await this.sql.destroy();
  }
}

export function connect({ dialect }: SqlEngine): Sql {
  return new Kysely<Tables>({ dialect, plugins: [decodeColumns] });
}

/** Keeps an `in (...)` list within what a statement may bind. */
export function* inBatches<T>(items: readonly T[], size = 1000): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}

/** Reads a setting, first storing `initial` if the setting does not exist. */
export async function lastingSetting(sql: Sql, name: string, initial: string): Promise<string> {
  await sql
    .insertInto('settings')
    .values({ name, value: initial })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  const { value } = await sql.selectFrom('settings').select('value').where('name', '=', name).executeTakeFirstOrThrow();
  return value;
}

const settingByName = queryByKey(['settings'], (sql, name) =>
  sql.selectFrom('settings').select('value').where('name', '=', name),
);

export async function readSetting(db: Pick<Reader, 'sql'>, name: string): Promise<string | undefined> {
  return (await settingByName(db, name))[0]?.value;
}

export async function saveSetting({ sql }: Writer, name: string, value: string): Promise<void> {
  await sql
    .insertInto('settings')
    .values({ name, value })
    .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
    .execute();
}
