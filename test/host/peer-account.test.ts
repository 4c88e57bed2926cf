import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { peerAccount } from '../../src/host/network/peer-account.js';

async function connection(host = '127.0.0.1') {
  const server = createServer({ pauseOnConnect: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect(server.address().port, host);
  const [[accepted]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
  server.close();
  onTestFinished(() => void [client.destroy(), accepted.destroy()]);
  return { client, accepted };
}

test('the account of a connection is found, from an IPv4 or an IPv6 socket, and after a half close', async () => {
  const hosts = ['127.0.0.1', ...(existsSync('/proc/net/tcp6') ? ['::ffff:127.0.0.1'] : [])];
  const connections = await Promise.all([...hosts, ...hosts].map(connection));
  await once(connections[0].client.end('request'), 'finish');
  expect(await Promise.all(connections.map(({ accepted }) => peerAccount(accepted)))).toEqual(
    connections.map(() => process.getuid()),
  );
});

test.each(['destroy', 'resetAndDestroy'])("a socket that is gone by %s is nobody's, not root's", async (close) => {
  const { client, accepted } = await connection();
  await new Promise((sent) => client.write('request', sent));
  await once(client[close](), 'close');
  expect(await peerAccount(accepted)).toBeUndefined();
});
