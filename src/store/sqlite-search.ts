import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import type { CompiledQuery, UnknownRow } from 'kysely';
import { invalid } from '../model/refusal.js';
import { encodeValue } from './columns.js';

const SEARCH_LIMIT_MS = 60_000;
const IDLE_MS = 10_000;

/** The whole of a search process. Its arguments are the driver's path and the database's. */
const PROGRAM = `
  const database = new (require(process.argv[1]))(process.argv[2]);
  database.exec('pragma query_only = on; pragma busy_timeout = 5000; pragma case_sensitive_like = on');
  process.on('message', ({ sql, parameters }) => {
    try {
      process.send({ rows: database.prepare(sql).all(parameters) });
    } catch ({ message, code }) {
      process.send({ error: { message, code } });
    }
  });
`;

type Answer = { rows: UnknownRow[] } | { error: { message: string; code: string } };

/**
 * Runs queries that may be slow in other processes, since SQLite's driver blocks the event loop. A thread would not do:
 * one that is inside a query cannot be stopped.
 */
export class SqliteSearches {
  readonly #idle = new Map<ChildProcess, NodeJS.Timeout>();

  constructor(
    private readonly file: string,
    private readonly limitMs = SEARCH_LIMIT_MS,
  ) {}

  async run({ sql, parameters }: CompiledQuery): Promise<UnknownRow[]> {
    const child = this.take();
    const answered = new AbortController();
    const limit = setTimeout(() => child.kill('SIGKILL'), this.limitMs);
    try {
      child.send({ sql, parameters: parameters.map(encodeValue) });
      const [answer] = (await Promise.race([
        once(child, 'message', answered),
        once(child, 'exit', answered).then(() => {
          if (!child.killed) throw new Error('the search process has died');
          throw invalid(`filters: the search took longer than the limit of ${this.limitMs / 1000} s; narrow it`);
        }),
      ])) as [Answer];
      if (!child.killed) this.#idle.set(child, setTimeout(() => this.end(child), IDLE_MS).unref());
      if ('error' in answer) throw Object.assign(new Error(), answer.error);
      return answer.rows;
    } finally {
      clearTimeout(limit);
      answered.abort();
    }
  }

  close(): void {
    for (const child of this.#idle.keys()) this.end(child);
  }

  private take(): ChildProcess {
    for (const [child, expiry] of this.#idle) {
      clearTimeout(expiry);
      this.#idle.delete(child);
      if (child.connected) return child;
    }
    const driver = createRequire(import.meta.url).resolve('libsql');
    return spawn(process.execPath, ['-e', PROGRAM, driver, this.file], {
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
  }

  private end(child: ChildProcess): void {
    clearTimeout(this.#idle.get(child));
    this.#idle.delete(child);
    child.kill('SIGKILL');
  }
}
