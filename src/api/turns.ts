import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database } from '../store/database.js';
import type { App } from './app.js';
import { watchBacklog } from './backlog.js';

/**
 * Lets in one call of each user for each turn of the event loop. After a call that may write, the next also waits for
 * the writes that were queued by then. So a user's burst of calls waits here, and not ahead of other users' calls.
 * A connection that has yet to be accepted may be any user's, so calls and writes wait for those.
 */
export function takeTurns(app: App, db: Database): void {
  const backlogDrained = watchBacklog(app.server);
  db.beforeWrite = backlogDrained;
  const nextFree = new Map<string, Promise<unknown>>();
  app.addHook('preValidation', async ({ principal, method }) => {
    if (principal?.role !== 'user') return;
    const { uuid } = principal;
    const turn = Promise.resolve(nextFree.get(uuid)).then(backlogDrained);
    const over = turn.then(() => nextTurn()).then(() => (method === 'GET' ? undefined : db.writesDone()));
    nextFree.set(uuid, over);
    void over.then(() => nextFree.get(uuid) === over && nextFree.delete(uuid));
    await turn;
  });
}
