import type { Kysely } from 'kysely';
import type { RecordType } from '../model/ids.js';
import type { BerthEvent, Happening } from '../model/records/events.js';
import type { Message } from '../model/replay-contract.js';
import type { Policy } from '../model/site/policy.js';
import type { JsonSql } from './sql-engine.js';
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
  /** Runs `step` as the last work of this transaction, once, however many of its writes ask for it. */
  beforeCommit(step: (tx: Writer) => Promise<void>): void;
}

/** What a transaction has left to be done at its commit. */
export class Effects {
  readonly changed: string[] = [];
  readonly sent: Envelope[] = [];
  readonly events: BerthEvent[] = [];
  readonly lastSteps: ((tx: Writer) => Promise<void>)[] = [];
  readonly #lists = [this.changed, this.sent, this.events, this.lastSteps];

  get isEmpty(): boolean {
    return this.#lists.every(({ length }) => length === 0);
  }

  /** Returns a function that drops all that is added from now on. */
  savepoint(): () => void {
    const marks = this.#lists.map((list) => ({ list, length: list.length }));
    return () => {
      for (const { list, length } of marks) list.length = length;
    };
  }
}
