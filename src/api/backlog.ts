import type { Server } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** So that a stream of new connections cannot hold other work back for long. */
const MAX_TURNS = 64;

/**
 * Node accepts one connection in each turn of the event loop. While each turn also does some work, a new connection
 * waits for as many turns as there are connections ahead of it. Returns a function for work to await first, which keeps
 * the turns short until the listen backlog is empty.
 */
export function watchBacklog(server: Server): () => Promise<void> | undefined {
  let hasAccepted = false;
  let draining: Promise<void> | undefined;

  async function drain(): Promise<void> {
    for (let turn = 0; hasAccepted && turn < MAX_TURNS; turn += 1) {
      hasAccepted = false;
      await nextTurn();
      // The first wait ends in the turn of the accept, before another could have been made.
      if (turn === 0) await nextTurn();
    }
    draining = undefined;
  }

  server.on('connection', () => {
    hasAccepted = true;
    draining ??= drain();
  });
  return () => draining;
}
