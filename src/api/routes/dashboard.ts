import { z } from 'zod';
import { readableHash } from '../../control/collections/collections.js';
import { readingsOf } from '../../control/containers/readings.js';
import { getContainer } from '../../control/containers/rows.js';
import { logOut, newLoginCode, redeemLoginCode } from '../../control/users/logins.js';
import type { Actor } from '../../control/users/users.js';
import { firstEntriesAt } from '../../model/collections/tree.js';
import { readingRecord } from '../../model/records/records.js';
import { forbidden, notFound } from '../../model/refusal.js';
import { uuid } from '../../model/requests/mounts.js';
import { text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { treeOf } from '../../store/trees.js';
import { inSlices } from '../../streams/time-slices.js';
import type { App, Operations } from '../app.js';
import { actorOf } from '../auth.js';
import { sendBytes } from '../bodies.js';

const MAX_ENTRIES = 1000;

/** The API routes that are mainly for the dashboard. */
export function dashboardRoutes(app: App, { db, blocks }: Store, operations: Operations): void {
  app.post(
    '/berth/v1/login_codes',
    { schema: { tags: ['Users'], summary: 'Make a code that logs you in to the dashboard, once' } },
    async (request) => {
      const actor = actorOf(request);
      if (actor.container_uuid) throw forbidden('a container cannot log in');
      return { code: await db.write((tx) => newLoginCode(tx, actor)) };
    },
  );

  app.post(
    '/berth/v1/login',
    {
      bodyLimit: 1000,
      schema: { tags: ['Users'], summary: 'Trade a login code for a token', body: z.strictObject({ code: text }) },
    },
    async (request) => ({
      token: await db.write((tx) => redeemLoginCode(tx, request.body.code)),
    }),
  );

  app.post(
    '/berth/v1/logout',
    { schema: { tags: ['Users'], summary: 'End the token that a login gave' } },
    async (request) => {
      await db.write((tx) => logOut(tx, actorOf(request)));
      return {};
    },
  );

  app.get(
    '/berth/v1/about',
    { schema: { tags: ['Monitoring'], summary: 'The version and, for admins, where workflows are shown' } },
    async (request) => ({
      version: operations.version,
      workflows_url: (actorOf(request).is_admin && operations.workflowsUrl) || null,
    }),
  );

  app.get(
    '/berth/v1/containers/:uuid/readings',
    {
      schema: {
        tags: ['Containers'],
        summary: 'Its use of cores, memory and GPUs over time',
        params: z.object({ uuid }),
        response: { 200: z.object({ items: z.array(readingRecord) }) },
      },
    },
    async (request) => {
      const container = await getContainer(db, actorOf(request), request.params.uuid);
      return { items: await readingsOf(db, container.uuid) };
    },
  );

  const schema = {
    tags: ['Collections'],
    params: z.object({ id: text }),
    querystring: z.object({ path: text.default('') }),
  };
  const readableTree = async (actor: Actor, id: string) => treeOf(db, await readableHash(db, actor, id));

  app.get(
    '/berth/v1/collections/:id/folder',
    { schema: { ...schema, summary: `List the first ${MAX_ENTRIES} entries of a folder` } },
    async (request) => {
      const tree = await readableTree(actorOf(request), request.params.id);
      const { entries, total } = await inSlices(firstEntriesAt(tree, request.query.path, MAX_ENTRIES));
      return { items: entries, items_available: total };
    },
  );

  app.get(
    '/berth/v1/collections/:id/file',
    { schema: { ...schema, summary: 'Read a file' } },
    async (request, reply) => {
      const segments = (await readableTree(actorOf(request), request.params.id)).files.get(request.query.path);
      if (!segments) throw notFound(`there is no file ${JSON.stringify(request.query.path)}`);
      return sendBytes(reply, blocks.readRange(segments, 0, Number.POSITIVE_INFINITY));
    },
  );
}
