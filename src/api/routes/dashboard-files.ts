import { createHash } from 'node:crypto';
import { readFile, stat } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { App } from '../app.js';

const FILES = {
  '/': ['index.html', 'text/html'],
  '/dashboard/app.js': ['app.js', 'text/javascript'],
  '/dashboard/app.css': ['app.css', 'text/css'],
};
/** The page may load and run only these files, even if markup is injected into it. */
const CONTENT_POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

async function load(path: URL) {
  const plain = await readFile(path);
  return {
    plain,
    zipped: await promisify(gzip)(plain),
    tag: `W/"${createHash('sha256').update(plain).digest('hex')}"`,
  };
}

export function dashboardFileRoutes(app: App): void {
  for (const [url, [file, type]] of Object.entries(FILES)) {
    const path = new URL(`../../dashboard/${file}`, import.meta.url);
    let loaded: { mtimeMs: number; content: Awaited<ReturnType<typeof load>> } | undefined;
    app.get(url, { schema: { hide: true } }, async ({ headers }, reply) => {
      const { mtimeMs } = await stat(path);
      if (loaded?.mtimeMs !== mtimeMs) loaded = { mtimeMs, content: await load(path) };
      const { plain, zipped, tag } = loaded.content;
      reply.type(`${type}; charset=utf-8`).headers({
        'content-security-policy': CONTENT_POLICY,
        'x-content-type-options': 'nosniff',
        'referrer-policy': 'no-referrer',
        'cache-control': 'no-cache',
        vary: 'accept-encoding',
        etag: tag,
      });
      if (headers['if-none-match'] === tag) return reply.code(304).send();
      if (!/\bgzip\s*(,|$)/.test(String(headers['accept-encoding']))) return reply.send(plain);
      return reply.header('content-encoding', 'gzip').send(zipped);
    });
  }
}
