// The log shim's process. It follows the containers that its runner names, and exits when the runner has gone and the
// last of them has ended.
import { unlink } from 'node:fs/promises';
import { DockerEngine } from './engine.js';
import { type FollowOrders, type FollowResult, followContainer } from './follow.js';

process.title = 'berth log shim';
// These come when a login session or a service ends. The jobs go on then, and so must their logs.
for (const signal of ['SIGTERM', 'SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2']) process.on(signal, () => {});

const engine = new DockerEngine(String(process.argv[2]));

process.on('message', async (orders: FollowOrders) => {
  const result: FollowResult = await followContainer(engine, orders);
  // A removal works on a full disk, where writing a mark would not.
  await unlink(orders.mark).catch(() => {});
  // The runner may have gone. Its successor sees that the mark has.
  process.send?.(result, () => {});
});
