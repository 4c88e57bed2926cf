import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database, Writer } from './database.js';

/**
 * Reads a long list a page at a time, until a page is empty. `read` is given the last row of the page before.
 * SQLite runs on the event loop, and awaiting a query does not let other calls in, so this pauses after each page.
 */
export async function* pages<Row>(read: (last: NoInfer<Row> | undefined) => Promise<Row[]>): AsyncGenerator<Row[]> {
  for (let page = await read(undefined); page.length > 0; page = await read(page.at(-1))) {
    yield page;
    await nextTurn();
  }
}

/** As `pages`, for a list that is ordered by one unique column of text. */
export function pagesBy<Key extends string, Row extends Record<Key, string>>(
  key: Key,
  read: (after: string) => Promise<Row[]>,
): AsyncGenerator<Row[]> {
  return pages<Row>((last) => read(last?.[key] ?? ''));
}

/** Runs one of many short transactions, and then lets other calls in. */
export async function writeAndYield<T>(db: Database, work: (tx: Writer) => Promise<T>): Promise<T> {
  const result = await db.write(work);
  await nextTurn();
  return result;
}
