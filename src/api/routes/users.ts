import { z } from 'zod';
import { plainName } from '../../model/assignment.js';
import { listQuerySchema } from '../../model/listing.js';
import { pageRecord, userRecord } from '../../model/records.js';
import { forbidden } from '../../model/refusal.js';
import { listPage } from '../../store/listing.js';
import type { Store } from '../../store/store.js';
import { addUser, getUser, issueToken, revokeTokens, userView } from '../../store/users.js';
import { visibleUsers } from '../../store/visibility.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';

export function userRoutes(app: App, { db }: Store): void {
  const tags = ['Users'];

  app.get(
    '/arvados/v1/users/current',
    { schema: { tags, summary: "Read the token's user", response: { 200: userRecord } } },
    async (request) => userView(await getUser(db, actorOf(request).uuid)),
  );

  app.get(
    '/arvados/v1/users',
    {
      schema: { tags, summary: 'List users', querystring: listQuerySchema, response: { 200: pageRecord(userRecord) } },
    },
    (request) =>
      listPage(visibleUsers(db, actorOf(request)), request.query, {
        kind: 'user',
        record: userRecord,
        view: (rows) => rows.map(userView),
      }),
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
