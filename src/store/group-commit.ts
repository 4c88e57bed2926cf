import { sql } from 'kysely';
import type { Effects, Writer } from './transaction.js';

/** Bounds how long the first write of a group waits for the others. */
export const MAX_GROUP_SIZE = 16;

type Work<T> = (tx: Writer) => Promise<T>;
type Transact = (work: (tx: Writer, effects: Effects) => Promise<void>) => Promise<void>;

/** Writes that share one transaction. Each succeeds or fails by itself, and none settles before the commit. */
export class WriteGroup {
  readonly #works: Work<unknown>[] = [];
  readonly #outcomes: PromiseSettledResult<unknown>[] = [];
  readonly #committed: Promise<void>;
  #isClosed = false;

  constructor(transact: Transact) {
    this.#committed = transact((tx, effects) => this.run(tx, effects)).finally(() => this.close());
  }

  get isOpen(): boolean {
    return !this.#isClosed && this.#works.length < MAX_GROUP_SIZE;
  }

  close(): void {
    this.#isClosed = true;
  }

  async add<T>(work: Work<T>): Promise<T> {
    const index = this.#works.push(work) - 1;
    await this.#committed;
    const outcome = this.#outcomes[index] as PromiseSettledResult<T>;
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  }

  private async run(tx: Writer, effects: Effects): Promise<void> {
    this.close();
    const isAlone = this.#works.length === 1;
    for (const work of this.#works) {
      const undoEffects = effects.savepoint();
      // Past the plugins, so that the members share what they have read.
      if (!isAlone) await sql`savepoint member`.execute(tx.sql.withoutPlugins());
      try {
        this.#outcomes.push({ status: 'fulfilled', value: await work(tx) });
      } catch (reason) {
        if (isAlone) throw reason;
        // If the transaction itself is gone, as on a full disk, the first error names the cause.
        await undoMember(tx).catch(() => Promise.reject(reason));
        undoEffects();
        this.#outcomes.push({ status: 'rejected', reason });
      }
    }
  }
}

async function undoMember(tx: Writer): Promise<void> {
  // On PostgreSQL Kysely answers a rollback with a row, whose `command` would be decoded as the column of that name.
  await sql`rollback to savepoint member`.execute(tx.sql.withoutPlugins());
  // This passes through the plugins, so the transaction forgets what it has read.
  await sql`release savepoint member`.execute(tx.sql);
}
