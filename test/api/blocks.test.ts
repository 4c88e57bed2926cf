import { createHash, randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Http } from '../../src/client/http.js';
import { downloadTree } from '../../src/client/transfer/download.js';
import { AS_FILE_FROM } from '../../src/client/transfer/same-disk.js';
import { scanLocal } from '../../src/client/transfer/scan-local.js';
import { uploadTree } from '../../src/client/transfer/upload.js';
import { parseManifest } from '../../src/model/collections/manifest.js';
import { testApi } from '../support/api.js';

const FILES = '/berth/v1/runner/block_files';
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** The API on a port, with a disk that has `free` bytes beyond its reserve. */
async function listening(free = 2 ** 40) {
  const api = await testApi();
  vi.spyOn(api.s.blocks.reserve, 'measure').mockResolvedValue({ free, size: 0 });
  const url = await api.app.listen({ host: '127.0.0.1', port: 0 });
  const calls = [];
  api.app.server.on('request', ({ method, url }) => calls.push(`${method} ${url}`));
  const incoming = () => readdirSync(join(api.s.blocks.reserve.folder, 'incoming'));
  return { ...api, url, calls, incoming };
}

test.each([
  ['as a file', 2 ** 40, `PUT ${FILES}/`],
  ['over HTTP if the disk is nearly full', 2 ** 30, 'POST /berth/v1/blocks?'],
])("the control host's runner stores a large block %s, and stages a copy of it", async (_, free, storing) => {
  const { s, url, tokens, calls, incoming } = await listening(free);
  const http = new Http({ url, token: tokens.runner });
  const from = mkdtempSync(join(tmpdir(), 'berth-blocks-'));
  onTestFinished(() => rmSync(from, { recursive: true }));
  const [to, data] = [join(from, 'staged'), randomBytes(AS_FILE_FROM)];
  writeFileSync(join(from, 'f'), data);
  const tree = parseManifest(await uploadTree(http, await scanLocal(from), { sharesDisk: true }));
  expect(calls.at(-1)).toContain(storing);
  await downloadTree(http, tree, to, { sharesDisk: true });
  expect(calls.at(-1)).toContain(`GET ${FILES}/`);
  expect(sha256(readFileSync(join(to, 'f')))).toBe(sha256(data));
  expect(statSync((await s.blocks.soundFile(tree.files.get('f')[0].locator)).path).nlink).toBe(1);
  expect(incoming()).toEqual([]);
});

test.each([
  ['is read once', 2 ** 40, [`POST ${FILES}`, `PUT ${FILES}/`]],
  [
    'is hashed first if it must go over HTTP',
    2 ** 30,
    [`POST ${FILES}`, 'GET', `POST ${FILES}`, 'POST /berth/v1/blocks?sha256='],
  ],
])('a large block of a finished output %s', async (_, free, expected) => {
  const { url, tokens, calls, incoming } = await listening(free);
  const from = mkdtempSync(join(tmpdir(), 'berth-blocks-'));
  onTestFinished(() => rmSync(from, { recursive: true }));
  const data = randomBytes(AS_FILE_FROM);
  writeFileSync(join(from, 'f'), data);
  const http = new Http({ url, token: tokens.runner });
  const tree = parseManifest(await uploadTree(http, await scanLocal(from), { sharesDisk: true, isFinal: true }));
  expect(calls).toEqual(expected.map((call) => expect.stringContaining(call)));
  expect(tree.files.get('f')[0].locator).toContain(`${createHash('md5').update(data).digest('hex')}+${data.length}`);
  expect(incoming()).toEqual([]);
});

test("a block's file is refused if it is missing, too large or not what the runner declared", async () => {
  const { call, tokens, incoming } = await listening();
  for (const [size, status, message] of [
    [undefined, 404, 'no block has been written'],
    [2 ** 26 + 1, 413, 'at most 64 MiB'],
    [3, 422, 'does not match its hash'],
  ]) {
    const { id, path } = (await call(tokens.runner, 'POST', FILES)).json().place;
    if (size) {
      writeFileSync(path, '');
      truncateSync(path, size);
    }
    const reply = await call(tokens.runner, 'PUT', `${FILES}/${id}?sha256=${sha256('foo')}`);
    expect([reply.statusCode, reply.json().errors[0]]).toEqual([status, expect.stringContaining(message)]);
    expect(incoming()).toEqual([]);
  }
});

test('a runner is not told the file of a block that is not signed for it', async () => {
  const { call, tokens } = await testApi();
  const { locator } = (await call(tokens.alice, 'POST', '/berth/v1/blocks', 'foo')).json();
  expect((await call(tokens.runner, 'GET', `${FILES}/${locator}`)).statusCode).toBe(403);
});

test('a block whose sender goes away is not stored in part', async () => {
  const { s, url, tokens, incoming } = await listening();
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  const headers = `Host: berth\r\nAuthorization: Bearer ${tokens.alice}\r\nContent-Length: 5000000`;
  socket.write(`POST /berth/v1/blocks HTTP/1.1\r\n${headers}\r\n\r\n${'x'.repeat(2_500_000)}`);
  await expect.poll(incoming, { timeout: 30_000 }).toHaveLength(1);
  socket.destroy();
  await expect.poll(incoming, { timeout: 30_000 }).toEqual([]);
  expect(await s.db.sql.selectFrom('blocks').selectAll().execute()).toEqual([]);
});
