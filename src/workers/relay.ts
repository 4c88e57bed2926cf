// Runs in the embedded Temporal's private network. The supervisor hands it each connection that may reach Temporal.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { splice } from '../streams/pipes.js';
import type { Handover, StartReport } from './process.js';

/** A connection waits this long for a Temporal that is starting. */
const START_MS = 5000;
const RETRY_MS = 50;

async function relay(client: Socket, { host, port }: Handover): Promise<void> {
  client.allowHalfOpen = true;
  client.setNoDelay().on('error', () => {});
  for (const giveUpAt = performance.now() + START_MS; !client.destroyed && performance.now() < giveUpAt; ) {
    const server = connect({ host, port, allowHalfOpen: true, noDelay: true });
    if (await once(server, 'connect').catch(() => undefined)) return splice(client, server);
    await sleep(RETRY_MS);
  }
  client.destroy();
}

process.title = 'berth relay';
process.once('disconnect', () => process.exit(1));
process.on('message', (to: Handover, client) => client && void relay(client as Socket, to));
process.send?.({ ready: true } satisfies StartReport);
