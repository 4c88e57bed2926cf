import { z } from 'zod';
import { addUser, getUser, issueToken, revokeTokens, userView } from '../../control/users/users.js';
import { getVisibleUser, visibleUsers } from '../../control/users/visibility.js';
import { userRecord } from '../../model/records/records.js';
import { forbidden } from '../../model/refusal.js';
import { plainName, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';
import { listRoute } from '../lists.js';

export function userRoutes(app: App, { db }: Store): void {
  const tags = ['Users'];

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
        body: z.strictObject({ username: plainName, is_admin: z.boolean().default(false) }),
        response: { 200: userRecord.extend({ token: z.string() }) },
      },
    },
    ({ body }) =>
      db.write(async (tx) => {
        const user = await addUser(tx, body.username, body.is_admin);
        return { ...userView(user), token: await issueToken(tx, user.uuid) };
      }),
  );

  app.post(
    '/berth/v1/tokens',
    {
      schema: {
        tags,
        summary: 'Make a token for yourself or, as an admin, for another user',
        body: z.strictObject({ username: plainName.optional(), revoke_others: z.boolean().default(false) }),
        response: { 200: z.object({ token: z.string() }) },
      },
    },
    (request) => {
      const actor = actorOf(request);
      const { username = actor.username, revoke_others } = request.body;
      if (actor.container_uuid) throw forbidden('a container cannot make a token, which would outlive it');
      if (username !== actor.username && !actor.is_admin)
        throw forbidden('only an admin may make a token for another user');
      return db.write(async (tx) => {
        const { uuid } = await getUser(tx, username);
        if (revoke_others) await revokeTokens(tx, uuid);
        return { token: await issueToken(tx, uuid) };
      });
    },
  );
}
