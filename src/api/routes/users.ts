import { z } from 'zod';
import { removeUser, restoreUser } from '../../control/users/removal.js';
import { listTokens, newToken, revokeToken } from '../../control/users/tokens.js';
import { addUser, getUser, issueToken, setAccount, userView } from '../../control/users/users.js';
import { getVisibleUser, visibleUsers } from '../../control/users/visibility.js';
import { removalRecord, userRecord } from '../../model/records/records.js';
import { tokenRecord } from '../../model/records/tokens.js';
import { login, plainName, seconds, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';
import { listRoute } from '../lists.js';

export function userRoutes(app: App, { db }: Store): void {
  const tags = ['Users'];
  const withToken = userRecord.extend({ token: z.string() });

  app.get(
    '/arvados/v1/users/current',
    { schema: { tags, summary: "Read the token's user", response: { 200: userRecord } } },
    async (request) => userView(await getUser(db, actorOf(request).uuid)),
  );

  listRoute(app, db, '/arvados/v1/users', {
    tags,
    kind: 'user',
    record: userRecord,
    visible: (actor) => visibleUsers(db, actor),
    view: (rows) => rows.map(userView),
  });

  app.get(
    '/arvados/v1/users/:uuid',
    { schema: { tags, summary: 'Read a user', params: z.object({ uuid: text }), response: { 200: userRecord } } },
    async (request) => userView(await getVisibleUser(db, actorOf(request), request.params.uuid)),
  );

  app.post(
    '/berth/v1/users',
    {
      config: { access: 'admin' },
      schema: {
        tags,
        summary: 'Add a user, with a first token',
        body: z.strictObject({ username: plainName, is_admin: z.boolean().default(false), account: login.nullish() }),
        response: { 200: withToken },
      },
    },
    ({ body }) =>
      db.write(async (tx) => {
        const user = await addUser(tx, body.username, body.is_admin, body.account);
        return { ...userView(user), token: await issueToken(tx, user.uuid) };
      }),
  );

  const params = z.object({ name: text });

  app.put(
    '/berth/v1/users/:name',
    {
      config: { access: 'admin' },
      schema: {
        tags,
        summary: 'Link a user to a Unix account, or to none',
        params,
        body: z.strictObject({ account: login.nullable() }),
        response: { 200: userRecord },
      },
    },
    async ({ params: { name }, body }) => userView(await db.write((tx) => setAccount(tx, name, body.account))),
  );

  app.delete(
    '/berth/v1/users/:name',
    {
      config: { access: 'admin' },
      schema: {
        tags,
        summary: "End a user's tokens, jobs and workspaces",
        params,
        querystring: z.object({ give_to: plainName.optional() }),
        response: { 200: removalRecord },
      },
    },
    async (request) => {
      const { user, ...counts } = await removeUser(db, actorOf(request), request.params.name, request.query.give_to);
      return { ...userView(user), ...counts };
    },
  );

  app.post(
    '/berth/v1/users/:name/restore',
    {
      config: { access: 'admin' },
      schema: { tags, summary: 'Let a removed user back in, with a new token', params, response: { 200: withToken } },
    },
    (request) =>
      db.write(async (tx) => {
        const user = await restoreUser(tx, actorOf(request), request.params.name);
        return { ...userView(user), token: await issueToken(tx, user.uuid) };
      }),
  );

  app.post(
    '/berth/v1/tokens',
    {
      schema: {
        tags,
        summary: 'Make a token for yourself or, as an admin, for another user',
        body: z.strictObject({
          username: plainName.optional(),
          revoke_others: z.boolean().default(false),
          ttl: seconds.pipe(z.number().min(1)).optional(),
        }),
        response: { 200: z.object({ token: z.string(), expires_at: z.string().nullable() }) },
      },
    },
    (request) => db.write((tx) => newToken(tx, actorOf(request), request.body)),
  );

  app.get(
    '/berth/v1/tokens',
    {
      schema: {
        tags,
        summary: "List your valid tokens or, as an admin, everybody's",
        querystring: z.object({ username: plainName.optional() }),
        response: { 200: z.object({ items: z.array(tokenRecord) }) },
      },
    },
    async (request) => ({ items: await listTokens(db, actorOf(request), request.query.username) }),
  );

  app.post(
    '/berth/v1/tokens/revoke',
    { schema: { tags, summary: 'End a token', body: z.strictObject({ uuid: text }), response: { 200: tokenRecord } } },
    (request) => db.write((tx) => revokeToken(tx, actorOf(request), request.body.uuid)),
  );
}
