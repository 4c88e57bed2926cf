import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { peakMemory, TestBerth } from '../test/support/berth.js';
import { importHostPrograms } from '../test/support/programs.js';
import { timed } from './measure.js';

const BYTES = 2e9;
const CONNECTIONS = 200;
const SERVER = `net.createServer({ allowHalfOpen: true }, (s) => s.on('end', () => s.end(String(s.bytesRead))).resume()).listen(7, '127.0.0.1', () => console.log('ready'))`;

/** Sends this much, and checks that the server has counted as many bytes. */
async function sendThrough(port, bytes) {
  const socket = connect({ host: '127.0.0.1', port, allowHalfOpen: true });
  const chunk = Buffer.alloc(Math.min(bytes, 1e6));
  for (let sent = 0; sent < bytes; sent += chunk.length) if (!socket.write(chunk)) await once(socket, 'drain');
  if (Number(await text(socket.end())) !== bytes) throw new Error('bytes were lost');
}

export default async function forward() {
  const berth = await new TestBerth().up();
  let command;
  try {
    await importHostPrograms(berth, 'berth-test/node', [process.execPath]);
    const { uuid } = await berth.client.submit({
      container_image: 'berth-test/node',
      command: [process.execPath, '-e', SERVER],
    });
    for await (const _ of berth.client.logs(uuid, { follow: true })) break;
    command = berth.cli(['forward', uuid, '7:0']);
    const port = Number(/:(\d+) /.exec(await once(command.stdout, 'data'))[1]);
    await sendThrough(port, 1e8);
    const peak = () => Math.max(...[command.pid, berth.pid('control'), berth.pid('runner')].map(peakMemory)) / 2 ** 20;
    const before = peak();
    const rate = BYTES / 1000 / (await timed(() => sendThrough(port, BYTES)));
    const memory = `the largest process went from ${Math.round(before)} to ${Math.round(peak())} MiB`;
    const many = await timed(() => Promise.all(Array.from({ length: CONNECTIONS }, () => sendThrough(port, 1e6))));
    return [
      {
        work: '`berth forward`, 2 GB',
        measured: `${Math.round(rate)} MB/s; ${memory}`,
        target: 'at least 100 MB/s',
        met: rate >= 100,
      },
      { work: `${CONNECTIONS} forwarded connections at once, 1 MB each`, measured: `${Math.round(many)} ms` },
    ];
  } finally {
    command?.kill();
    await berth.dispose();
  }
}
