import { request as forward } from 'node:http';
import { Refusal } from '../../model/refusal.js';
import type { Store } from '../../store/store.js';
import type { App, Operations } from '../app.js';
import { leaveBodiesUnread } from '../bodies.js';

/**
 * Proxies Temporal's Web UI, which has no login of its own, for admins only. The UI must be configured with `/temporal`
 * as its public path.
 */
export function temporalUiRoutes(app: App, _store: Store, { temporalUi }: Operations): void {
  if (!temporalUi) return;
  leaveBodiesUnread(app);
  const { hostname, port } = new URL(temporalUi);
  for (const url of ['/temporal', '/temporal/*']) {
    app.all(url, { config: { access: 'admin', browser: true }, schema: { hide: true } }, ({ raw }, reply) => {
      const { authorization: _, ...headers } = raw.headers;
      const upstream = forward({ hostname, port, method: raw.method, path: raw.url, headers }, (response) => {
        void reply
          .code(response.statusCode ?? 502)
          .headers(response.headers)
          .send(response);
      });
      raw.pipe(
        upstream.on(
          'error',
          () => reply.sent || reply.send(new Refusal('unavailable', "Temporal's Web UI does not answer")),
        ),
      );
      reply.raw.once('close', () => upstream.destroy());
    });
  }
}
