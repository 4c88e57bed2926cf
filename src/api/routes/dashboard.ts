import { z } from 'zod';
import { readingsOf } from '../../control/containers/readings.js';
import { getContainer } from '../../control/containers/rows.js';
import { relatedJobs } from '../../control/requests/related.js';
import { getRequest } from '../../control/requests/rows.js';
import { logOut, newLoginCode, redeemLoginCode } from '../../control/users/logins.js';
import { relatedRecord } from '../../model/records/job-page.js';
import { readingRecord } from '../../model/records/records.js';
import { forbidden } from '../../model/refusal.js';
import { uuid } from '../../model/requests/mounts.js';
import { text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { App, Operations } from '../app.js';
import { actorOf } from '../auth.js';
import { collectionFolderRoutes, liveFolderRoutes } from './folders.js';
import { logPageRoutes } from './log-pages.js';

/** The API routes that are mainly for the dashboard. */
export function dashboardRoutes(app: App, store: Store, operations: Operations): void {
  const { db } = store;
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

  app.get(
    '/berth/v1/jobs/:uuid/related',
    {
      schema: {
        tags: ['Requests'],
        summary: 'List the jobs before and after a request',
        params: z.object({ uuid: text }),
        response: { 200: relatedRecord },
      },
    },
    async (request) => relatedJobs(db, actorOf(request), await getRequest(db, actorOf(request), request.params.uuid)),
  );

  logPageRoutes(app, store);
  collectionFolderRoutes(app, store);
  liveFolderRoutes(app, store, operations);
}
