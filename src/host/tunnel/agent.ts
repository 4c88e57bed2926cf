// Runs beside a container, in its network namespace, and connects the runner to ports on its loopback.
// It sees none of Berth's packages, so it may import only files that need none.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { chmodSync, renameSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { FRAME, frame, framesOf } from '../../streams/frames.js';
import { MAX_DATAGRAM_BACKLOG, splice } from '../../streams/pipes.js';

/** A program may listen on any one of these. */
function ownAddresses(): string[] {
  const others = Object.values(networkInterfaces()).flatMap((list = []) =>
    list.filter(({ family }) => family === 'IPv4'),
  );
  return [...new Set(['127.0.0.1', '::1', ...others.map(({ address }) => address)])];
}

async function serveTcp(runner: Socket, port: number): Promise<void> {
  for (const host of ownAddresses()) {
    const target = connect({ host, port, allowHalfOpen: true, noDelay: true });
    if (!(await once(target, 'connect').catch(() => undefined))) continue;
    runner.write('+');
    return splice(runner, target);
  }
  runner.end('-');
}

async function serveUdp(runner: Socket, port: number): Promise<void> {
  const target = createSocket('udp4').on('error', () => {});
  target.on(
    'message',
    (data) => runner.writableLength < MAX_DATAGRAM_BACKLOG && runner.write(frame(FRAME.datagram, data)),
  );
  runner.write('+');
  try {
    for await (const { data } of framesOf(runner))
      await new Promise((sent) => target.send(data, port, '127.0.0.1', sent));
  } finally {
    target.close();
  }
}

// The runner sends "tcp PORT" or "udp PORT", and waits for a plus or a minus.
const server = createServer({ allowHalfOpen: true }, (runner) => {
  runner
    .on('error', () => {})
    .once('data', (line) => {
      const [protocol, port] = String(line).split(' ');
      (protocol === 'udp' ? serveUdp : serveTcp)(runner.pause(), Number(port)).catch(() => runner.destroy());
    });
});
await once(server.listen({ path: '/tunnel/new', backlog: 4096 }), 'listening');
chmodSync('/tunnel/new', 0o666);
renameSync('/tunnel/new', '/tunnel/socket');
