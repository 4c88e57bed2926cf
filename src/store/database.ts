import { createHmac } from 'node:crypto';
import { type CompiledQuery, Kysely } from 'kysely';
import pLimit, { type LimitFunction } from 'p-limit';
import { newUuid, randomBase36 } from '../model/ids.js';
import type { BerthEvent } from '../model/records/events.js';
import type { Policy } from '../model/site/policy.js';
import { SteadyClock } from '../model/time.js';
import { TimeSlice, yieldToOthers } from '../streams/time-slices.js';
import { Changes } from './changes.js';
import { decodeColumns, decodeRow } from './columns.js';
import { WriteGroup } from './group-commit.js';
import { migrate } from './migrations.js';
import { queryByKey, remembering } from './query-by-key.js';
import { ReadOnly } from './read-only.js';
import type { JsonSql, SqlEngine } from './sql-engine.js';
import type { Tables } from './tables.js';
import { Effects, type Envelope, type Reader, type Sql, type Writer } from './transaction.js';

export type { Envelope, Reader, Sql, Writer };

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
  /** The group that is last in line. */
  #group: WriteGroup | undefined;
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
  write<T>(work: (tx: Writer) => Promise<T>): Promise<T> {
    // Writes keep their order, so no later one may join a group that is ahead of this one.
    this.#group?.close();
    return this.transact((tx) => work(tx));
  }

  /**
   * Like `write`, but shares its transaction with those that wait next to it, which saves each a commit. `work` may see
   * changes that are not yet committed, so it must delete no file and tell nobody of what it has read.
   */
  writeInGroup<T>(work: (tx: Writer) => Promise<T>): Promise<T> {
    if (!this.#group?.isOpen) this.#group = new WriteGroup((all) => this.transact(all));
    return this.#group.add(work);
  }

  /**
   * Like `writeInGroup`, for work that seldom finds anything to change. It is first tried without the write lock, and
   * its reads may then be from before and after another's write.
   */
  async writeIfNeeded<T>(work: (tx: Writer) => Promise<T>): Promise<T> {
    const [effects, reading] = [new Effects(), new ReadOnly()];
    const [tried] = await Promise.allSettled([work(this.writerOn(remembering(this.sql.withPlugin(reading)), effects))]);
    return tried.status === 'fulfilled' && !reading.hasRefused && effects.isEmpty
      ? tried.value
      : this.writeInGroup(work);
  }

  private async transact<T>(work: (tx: Writer, effects: Effects) => Promise<T>): Promise<T> {
    const effects = new Effects();
    const { changed, sent, events, lastSteps } = effects;
    const result = await this.#inTurn(async () => {
      await this.beforeWrite();
      return this.sql.transaction().execute(async (sql) => {
        await this.engine.shared?.takeTurn(sql);
        const tx = this.writerOn(remembering(sql), effects);
        const value = await work(tx, effects);
        while (lastSteps.length > 0) for (const step of new Set(lastSteps.splice(0))) await step(tx);
        for (const envelopes of inBatches(sent)) await sql.insertInto('outbox').values(envelopes).execute();
        if (changed.length > 0) await this.engine.shared?.broadcast(sql, [...new Set(changed)]);
        return value;
      });
    });
    for (const envelope of sent) this.onMessage(envelope);
    for (const event of events) this.onEvent(event);
    for (const uuid of new Set(changed)) this.changes.announce(uuid);
    return result;
  }

  private writerOn(sql: Sql, { changed, sent, events, lastSteps }: Effects): Writer {
    const { now } = this;
    return {
      sql,
      json: this.json,
      policy: this.policy,
      clusterId: this.clusterId,
      now,
      keyed: this.keyed,
      newUuid: (type) => newUuid(this.clusterId, type),
      announce: (uuid) => void changed.push(uuid),
      record: (event) => void events.push({ time: now(), ...event }),
      beforeCommit: (step) => void lastSteps.push(step),
      async send(message) {
        // The id sorts by time, so that messages keep their order across a restart.
        sent.push({ id: `${now()}-${randomBase36(6)}`, message });
      },
    };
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

  /** `between` has the times from which and before which the messages were stored. */
  undelivered(between?: [string, string]): Promise<Envelope[]> {
    const all = this.sql.selectFrom('outbox').selectAll().orderBy('id');
    return (between ? all.where('id', '>=', between[0]).where('id', '<', between[1]) : all).execute();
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
