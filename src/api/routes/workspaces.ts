import { z } from 'zod';
import { prepareRequest } from '../../control/requests/prepare.js';
import {
  getWorkspace,
  listWorkspaces,
  removeWorkspace,
  resumeWorkspace,
  startWorkspace,
  stopWorkspace,
  workspaceView,
} from '../../control/workspaces/records.js';
import { imageName } from '../../model/images/image.js';
import { pushedImageRecord } from '../../model/records/records.js';
import { forbidden, invalid } from '../../model/refusal.js';
import { newWorkspaceSchema, workspaceChangesSchema, workspaceRecord } from '../../model/requests/workspace.js';
import { flag, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { type App, idempotencyKeyOf, type Operations, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';

const BASE = '/berth/v1/workspaces';
const LONGEST_WAIT_MS = 30_000;

export function workspaceRoutes(app: App, store: Store, operations: Operations): void {
  const { db } = store;
  const params = z.object({ id: text.describe('Its uuid, or the name of one of your own.') });
  const about = (summary: string) => ({ tags: ['Workspaces'], summary, response: { 200: workspaceRecord } });

  app.get(
    BASE,
    { schema: { ...about('List workspaces'), response: { 200: z.object({ items: z.array(workspaceRecord) }) } } },
    async (request) => {
      const rows = await listWorkspaces(db, actorOf(request));
      return { items: await Promise.all(rows.map((row) => workspaceView(db, row))) };
    },
  );

  app.post(BASE, { schema: { ...about('Start a workspace'), body: newWorkspaceSchema } }, async (request) => {
    const actor = actorOf(request);
    if (actor.container_uuid) throw forbidden('a container cannot start a workspace, which would outlive it');
    const how = {
      ...(await prepareRequest(store, actor, { ...request.body, state: 'Committed' })),
      key: idempotencyKeyOf(request),
    };
    return db.write(async (tx) => workspaceView(tx, await startWorkspace(tx, actor, request.body, how)));
  });

  app.get(
    `${BASE}/:id`,
    {
      schema: {
        ...about('Read a workspace'),
        params,
        querystring: z.object({ wait: flag.default(false).describe('While it is stopping, for at most 30 s.') }),
      },
    },
    async (request, reply) => {
      const { uuid } = await getWorkspace(db, actorOf(request), request.params.id);
      const read = async () => workspaceView(db, await getWorkspace(db, actorOf(request), uuid));
      return db.changes.until(
        uuid,
        read,
        ({ status }) => !request.query.wait || status !== 'stopping',
        whileConnected(reply, LONGEST_WAIT_MS),
      );
    },
  );

  app.post(
    `${BASE}/:id/:verb`,
    {
      schema: {
        ...about('Stop a workspace and keep its files, or bring it back'),
        params: params.extend({ verb: z.enum(['stop', 'resume']) }),
        body: workspaceChangesSchema.describe('What a resume changes, if anything.'),
      },
    },
    (request) =>
      db.write(async (tx) => {
        const row = await getWorkspace(tx, actorOf(request), request.params.id);
        return workspaceView(
          tx,
          await (request.params.verb === 'stop'
            ? stopWorkspace(tx, actorOf(request), row)
            : resumeWorkspace(tx, row, request.body)),
        );
      }),
  );

  app.delete(
    `${BASE}/:id`,
    {
      schema: {
        ...about('Remove a workspace and its files'),
        params,
        querystring: z.object({ force: flag.default(false) }),
      },
    },
    (request) =>
      db.write(async (tx) => {
        const row = await getWorkspace(tx, actorOf(request), request.params.id);
        return workspaceView(tx, await removeWorkspace(tx, actorOf(request), row, request.query.force));
      }),
  );

  app.post(
    `${BASE}/:id/snapshot`,
    {
      schema: {
        ...about("Make an image of its files, under a name of its owner's"),
        params,
        body: z.strictObject({ name: imageName.optional() }),
        response: { 200: pushedImageRecord },
      },
    },
    async (request) => {
      const row = await getWorkspace(db, actorOf(request), request.params.id);
      const made = await operations.snapshot(row.uuid, request.body.name ?? row.name);
      if ('failure' in made) throw invalid(`cannot make a snapshot of ${row.name}: ${made.failure.message}`);
      return made;
    },
  );
}
