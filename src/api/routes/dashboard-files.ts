import { readFile } from 'node:fs/promises';
import type { App } from '../app.js';

const FILES = {
  '/': ['index.html', 'text/html'],
  '/dashboard/app.js': ['app.js', 'text/javascript'],
  '/dashboard/app.css': ['app.css', 'text/css'],
};
/** The page may load and run only these files, even if markup is injected into it. */
const CONTENT_POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

export function dashboardFileRoutes(app: App): void {
  for (const [url, [file, type]] of Object.entries(FILES)) {
    app.get(url, { schema: { hide: true } }, async (_request, reply) =>
      reply
        .headers({
          'content-security-policy': CONTENT_POLICY,
          'x-content-type-options': 'nosniff',
          'referrer-policy': 'no-referrer',
          'cache-control': 'no-cache',
        })
        .type(`${type}; charset=utf-8`)
        .send(await readFile(new URL(`../../dashboard/${file}`, import.meta.url))),
    );
  }
}
