import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database } from '../store/database.js';
import type { App } from './app.js';

/**
 * Lets in one call of each user for each turn of the event loop. After a call that may write, the next also waits for
 * the writes that were queued by then. So a user's burst of calls waits here, and not ahead of other users' calls.
 */
export function takeTurns(app: App, db: Database): void {
  const nextFree = new Map<string, Promise<unknown>>();
  app.addHook('preValidation', async ({ principal, method }) => {
    if (principal?.role !== 'user') return;
    const { uuid } = principal;
    const turn = nextFree.get(uuid) ?? Promise.resolve();
    const over = turn.then(() => nextTurn()).then(() => (method === 'GET' ? undefined : db.writesDone()));
    nextFree.set(uuid, over);
    void over.then(() => nextFree.get(uuid) === over && nextFree.delete(uuid));
    await turn;
  });
}
