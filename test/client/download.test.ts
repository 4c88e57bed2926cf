import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { Http } from '../../src/client/http.js';
import { downloadTree } from '../../src/client/transfer/download.js';
import { parseManifest } from '../../src/model/collections/manifest.js';

const block = randomBytes(700_000);
const locator = `${createHash('md5').update(block).digest('hex')}+${block.length}`;

test.each([
  ['its CRC-32', { 'x-berth-crc32': crc32(block).toString(16).padStart(8, '0') }],
  ['its MD5 alone', {}],
])('a block that is damaged on the way is known by %s', async (_, headers) => {
  const served = Buffer.from(block);
  const server = createServer((_, response) => response.writeHead(200, headers).end(served)).listen(0, '127.0.0.1');
  const folder = mkdtempSync(join(tmpdir(), 'berth-download-'));
  onTestFinished(() => {
    server.close().closeAllConnections();
    rmSync(folder, { recursive: true });
  });
  await once(server, 'listening');
  const http = new Http({ url: `http://127.0.0.1:${server.address().port}` });
  const download = () => downloadTree(http, parseManifest(`. ${locator} 0:300000:a 300000:400000:b\n`), folder, {});

  await download();
  expect(Buffer.concat(['a', 'b'].map((name) => readFileSync(join(folder, name)))).equals(block)).toBe(true);
  served[500_000] ^= 1;
  await expect(download()).rejects.toThrow('arrived damaged');
});
