import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import ssh2, { type Connection, type ServerChannel } from 'ssh2';
import { Client } from '../../client/sdk/client.js';
import { invalid, messageOf } from '../../model/refusal.js';
import { say } from '../output.js';
import { streamsOf } from './channel.js';
import { ensureHostKey } from './folder.js';
import { HOST_SUFFIX, OWN_USER } from './names.js';
import { serveSession } from './session.js';

const LOOPBACK = /^(localhost|127\.0\.0\.1|0\.0\.0\.0|::1?)$/i;

/**
 * An SSH server on stdin and stdout, for the `ssh` that started this process. Each channel becomes an `exec` or a
 * `forward` session, which the API admits by the user's token. So SSH itself asks for no password and no key.
 */
export async function serveSsh(host: string): Promise<void> {
  const client = new Client();
  const id = host.endsWith(HOST_SUFFIX) ? host.slice(0, -HOST_SUFFIX.length) : host;
  const { uuid, status } = await client.show(id);
  if (status !== 'running') throw invalid(`${id} is not running (${status})`);

  // The client is this process's parent. It cannot vanish unnoticed, but it may be suspended for any time.
  ssh2.Server.KEEPALIVE_CLIENT_INTERVAL = 0;
  const server = new ssh2.Server({ hostKeys: [await ensureHostKey()] }, (connection) => {
    const sessions = serveChannels(connection, client, uuid);
    // A shared connection, or one that only forwards, would otherwise outlive its container.
    client.wait(uuid).then(
      () => Promise.all(sessions).then(() => connection.end()),
      () => {},
    );
  });
  const stdio = Duplex.from({ readable: process.stdin, writable: process.stdout });
  server.injectSocket(stdio as Socket);
  await once(stdio, 'end').catch(() => {});
  // Sessions may still be open, and nobody is left to read them.
  process.exit();
}

/** Returns the open sessions. */
function serveChannels(connection: Connection, client: Client, uuid: string): Set<Promise<void>> {
  const sessions = new Set<Promise<void>>();
  let user: string | undefined;
  connection
    .on('error', (error) => say(messageOf(error)))
    .on('authentication', (attempt) => {
      user = attempt.username === OWN_USER ? undefined : attempt.username;
      attempt.accept();
    })
    .on('session', (accept) => {
      const session = serveSession(accept(), (command, options) => client.exec(uuid, command, { ...options, user }));
      sessions.add(session);
      void session.then(() => sessions.delete(session));
    })
    .on('tcpip', (accept, reject, { destIP, destPort }) => {
      if (LOOPBACK.test(destIP))
        return void client.connect(uuid, destPort).then((socket) => forward(accept(), socket), reject);
      say(`cannot forward to ${destIP}: only the container's own ports can be reached, as localhost`);
      reject();
    });
  return sessions;
}

/** Either side may end its own direction, and go on reading. */
async function forward(channel: ServerChannel, socket: Socket): Promise<void> {
  const closing = new AbortController();
  const { stdin, stdout } = streamsOf(channel, closing.signal);
  channel.once('close', () => {
    closing.abort();
    socket.destroySoon();
  });
  await Promise.all([pipeline(stdin, socket), pipeline(socket, stdout).then(() => channel.eof())]).catch(() => {});
  channel.close();
}
