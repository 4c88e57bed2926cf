import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { createApi } from '../../src/api/server.js';
import { issueToken } from '../../src/control/users/users.js';
import { testStore } from './store.js';

/** The API on a real store, without Temporal. */
export async function testApi() {
  const s = await testStore();
  const app = createApi(s.store, pino({ level: 'silent' }), {
    version: '0.0.0',
    temporalUi: 'http://127.0.0.1:1',
    whyNotReady: async () => {},
  });
  const routes = [];
  app.addHook('onRoute', ({ method, url }) => routes.push(...[method].flat().map((one) => ({ method: one, url }))));
  await app.ready();
  onTestFinished(() => app.close());
  const [alice, bob, runner] = await Promise.all(
    [s.alice, s.bob, s.runner].map(({ uuid }) => s.db.write((tx) => issueToken(tx, uuid))),
  );
  const call = (token, method, url, payload?, headers = {}) =>
    app.inject({ method, url, payload, headers: token ? { ...headers, authorization: `Bearer ${token}` } : headers });
  return { s, app, routes, call, tokens: { alice, bob, runner } };
}
