import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createApi } from '../../src/api/server.js';
import { bridgeTerminal } from '../../src/api/terminal-bridge.js';
import { issueToken } from '../../src/control/users/users.js';
import { MAX_MESSAGE, OUTPUT_WINDOW, TERMINAL_PROTOCOL, TOKEN_PROTOCOL } from '../../src/model/runners/web-terminal.js';
import { FRAME, frame, framesOf } from '../../src/streams/frames.js';
import { testStore } from '../support/store.js';

/** A WebSocket that keeps what it is sent. */
function browserAt(url, protocols = []) {
  const socket = new WebSocket(url, protocols);
  const seen = { bytes: 0, messages: [] };
  socket.on('message', (data, isBinary) => {
    if (isBinary) seen.bytes += data.length;
    else seen.messages.push(JSON.parse(String(data)));
  });
  const last = new Promise((resolve) => {
    socket.on('error', ({ message }) => resolve(message)).on('close', () => resolve(seen.messages.at(-1)));
  });
  onTestFinished(() => socket.terminate());
  return { socket, seen, last };
}

describe('admission', () => {
  async function api(policy?) {
    const s = await testStore(policy);
    const app = createApi(s.store, pino({ level: 'silent' }), { version: '0.0.0' });
    const address = await app.listen({ host: '127.0.0.1', port: 0 });
    onTestFinished(() => app.close());
    const tokenOf = (user) => s.db.write((tx) => issueToken(tx, user.uuid));
    const urlOf = ({ uuid }) => `${address}/berth/v1/jobs/${uuid}/terminal`;
    const open = (token, request) =>
      browserAt(urlOf(request), [TERMINAL_PROTOCOL, TOKEN_PROTOCOL + Buffer.from(token).toString('base64url')]);
    return { s, tokenOf, urlOf, open };
  }

  test('an upgrade that is sent behind an unanswered call ends only its own connection', async () => {
    const { s, urlOf } = await api();
    const url = new URL(urlOf(await s.submit()));
    const call = (headers) => `GET ${url.pathname} HTTP/1.1\r\nHost: x\r\n${headers}\r\n`;
    const socket = connect(Number(url.port), url.hostname).on('error', () => {});
    socket.resume().write(call('Authorization: Bearer v2/a/b\r\n') + call('Connection: Upgrade\r\nUpgrade: berth\r\n'));
    await once(socket, 'close');
    expect((await fetch(url)).status).toBe(401);
  });

  test('needs a valid token, and never echoes it', async () => {
    const { s, tokenOf, urlOf, open } = await api();
    const request = await s.submit({ name: 'train' });
    expect(await browserAt(urlOf(request), [TERMINAL_PROTOCOL]).last).toContain('401');
    expect(await open('v2/made/up', request).last).toContain('401');
    const { socket, last } = open(await tokenOf(s.alice), request);
    expect([await last, socket.protocol]).toEqual([
      { type: 'error', message: 'train is not running' },
      TERMINAL_PROTOCOL,
    ]);
  });

  test("refuses another user's job, and leaves it fit for reuse", async () => {
    const { s, tokenOf, open } = await api();
    const request = await s.submit();
    await s.start(request);
    expect(await open(await tokenOf(s.bob), request).last).toMatchObject({
      message: expect.stringMatching(/there is no/),
    });
    expect(await s.container(request)).toMatchObject({ tampered: false, reusable: true });
  });

  test('counts against the rate limit', async () => {
    const { s, tokenOf, open } = await api({ callsPerSecond: 0 });
    expect(await open(await tokenOf(s.alice), await s.submit()).last).toContain('429');
  });

  test('says so when a proxy has dropped the upgrade', async () => {
    const { s, tokenOf, urlOf } = await api();
    const headers = { authorization: `Bearer ${await tokenOf(s.alice)}` };
    const reply = await fetch(urlOf(await s.submit()), { headers });
    expect([reply.status, await reply.text()]).toEqual([422, expect.stringContaining('Upgrade: websocket')]);
  });
});

describe('the bridge', () => {
  /** `runner` is the far end of the exec session. */
  async function bridged() {
    const runners = createServer().listen(0, '127.0.0.1');
    const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
    await Promise.all([once(runners, 'listening'), once(server, 'listening')]);
    server.on('connection', (socket) => bridgeTerminal(socket, connect(runners.address().port, '127.0.0.1')));
    const browser = browserAt(`ws://127.0.0.1:${server.address().port}`);
    const [[runner]] = await Promise.all([once(runners, 'connection'), once(browser.socket, 'open')]);
    runner.on('error', () => {});
    onTestFinished(() => {
      for (const one of [runners, server]) one.close();
      runner.destroy();
    });
    return { ...browser, runner };
  }

  test('passes input and sizes on, and hangs up when the browser leaves', async () => {
    const { socket, runner } = await bridged();
    socket.send(Buffer.from('ls\r'));
    socket.send(JSON.stringify({ type: 'resize', columns: 100, rows: 30 }));
    const frames = [];
    for await (const { type, data } of framesOf(runner)) if (frames.push([type, String(data)]) === 2) socket.close();
    expect(frames).toEqual([
      [FRAME.stdin, 'ls\r'],
      [FRAME.resize, '{"columns":100,"rows":30}'],
    ]);
  });

  test('sends one window of output for each acknowledgement, and the exit code after all of it', async () => {
    const { socket, runner, seen, last } = await bridged();
    for (let count = 0; count < 11; count++) runner.write(frame(FRAME.stdout, Buffer.alloc(OUTPUT_WINDOW / 4)));
    runner.end(frame(FRAME.exit, '3'));
    for (const windows of [1, 2]) {
      await expect.poll(() => seen.bytes, { timeout: 30_000 }).toBeGreaterThanOrEqual(windows * OUTPUT_WINDOW);
      socket.ping();
      await once(socket, 'pong');
      expect(seen.bytes).toBe(windows * OUTPUT_WINDOW);
      socket.send(JSON.stringify({ type: 'ack', bytes: OUTPUT_WINDOW }));
    }
    expect([await last, seen.bytes]).toEqual([{ type: 'exit', code: 3 }, 2.75 * OUTPUT_WINDOW]);
  });

  test('ends when input piles up unread', async () => {
    const { socket, last } = await bridged();
    while (socket.readyState === socket.OPEN)
      await new Promise((sent) => socket.send(Buffer.alloc(MAX_MESSAGE), () => setImmediate(sent)));
    expect(await last).toEqual({ type: 'error', message: 'the program left more than 1 MiB of input unread' });
  });

  test('names a bad message, and a lost runner', async () => {
    const [first, second] = [await bridged(), await bridged()];
    first.socket.send(JSON.stringify({ type: 'resize', columns: -1, rows: 1 }));
    second.runner.destroy();
    expect([await first.last, await second.last]).toEqual([
      { type: 'error', message: expect.stringContaining('columns') },
      { type: 'error', message: 'the connection to the container was lost' },
    ]);
  });
});
