import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { Client } from '../../client/sdk/client.js';
import { hasCode, invalid, messageOf } from '../../model/refusal.js';
import { FRAME, frame, framesOf } from '../../streams/frames.js';
import { MAX_DATAGRAM_BACKLOG, splice } from '../../streams/pipes.js';
import { print, say } from '../output.js';

const LOOPBACK = '127.0.0.1';
const UDP_IDLE_MS = 120_000;

type Open = () => Promise<Socket>;

export async function forward(id: string, specs: string[], options: { stdio?: boolean }): Promise<void> {
  const client = new Client();
  const ports = specs.map(portOf);
  if (options.stdio) {
    const [only, other] = ports;
    if (other || only?.protocol !== 'tcp') throw invalid('--stdio: takes one TCP port');
    const socket = await client.connect(id, only.port);
    process.stdin.pipe(socket);
    await pipeline(socket, process.stdout).finally(() => process.stdin.destroy());
    return;
  }
  const { status, state } = await client.show(id);
  if (state === 'Final') throw invalid(`${id} is not running: it has ended (${status})`);
  const stop = new AbortController();
  for (const { port, local, protocol } of ports) {
    // The id is looked up for each connection, so a workspace is found again after a resume.
    const open = () => client.connect(id, port, { protocol });
    const bound = await (protocol === 'udp' ? serveUdp : serveTcp)(local, open, stop.signal).catch((error) => {
      stop.abort();
      throw hasCode(error, 'EADDRINUSE', 'EACCES')
        ? invalid(`cannot use port ${local} on this machine; choose another, as in ${port}:0`)
        : error;
    });
    print(`${LOOPBACK}:${bound} -> ${port}/${protocol}`);
  }
}

function portOf(spec: string): { port: number; local: number; protocol: 'tcp' | 'udp' } {
  const [, port, local = port, protocol] = /^([1-9]\d*)(?::(\d+))?(?:\/(tcp|udp))?$/.exec(spec) ?? [];
  if (!(Math.max(Number(port), Number(local)) <= 65_535)) throw invalid(`expected PORT[:LOCAL][/udp], got "${spec}"`);
  return { port: Number(port), local: Number(local), protocol: protocol === 'udp' ? 'udp' : 'tcp' };
}

async function serveTcp(port: number, open: Open, signal: AbortSignal): Promise<number> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (local) => {
    local.on('error', () => {});
    open().then(
      (remote) => splice(local, remote),
      (error) => {
        say(messageOf(error));
        local.resetAndDestroy();
      },
    );
  });
  await once(server.listen({ host: LOOPBACK, port, signal, backlog: 1024 }), 'listening');
  return (server.address() as AddressInfo).port;
}

/** Each sender gets a stream of its own, so that replies reach the right sender. */
async function serveUdp(port: number, open: Open, signal: AbortSignal): Promise<number> {
  const server = createSocket({ type: 'udp4', signal });
  const streams = new Map<number, Promise<Socket>>();
  async function answer(stream: Promise<Socket>, sender: number): Promise<void> {
    const remote = await stream;
    remote.setTimeout(UDP_IDLE_MS, () => remote.end());
    for await (const { data } of framesOf(remote)) server.send(data, sender, LOOPBACK, () => {});
  }
  server.on('message', async (data, { port: sender }) => {
    if (!streams.has(sender)) {
      const stream = open();
      streams.set(sender, stream);
      answer(stream, sender)
        .catch((error) => say(messageOf(error)))
        .finally(() => streams.delete(sender));
    }
    const remote = await streams.get(sender)?.catch(() => undefined);
    if (remote?.writable && remote.writableLength < MAX_DATAGRAM_BACKLOG) remote.write(frame(FRAME.datagram, data));
  });
  await once(server.bind(port, LOOPBACK), 'listening');
  return server.address().port;
}
