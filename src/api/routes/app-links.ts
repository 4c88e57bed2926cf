import { z } from 'zod';
import { newAppCode, ownApp } from '../../control/apps/access.js';
import { APP_LOGIN_PATH } from '../../model/apps/address.js';
import { forwardSchema } from '../../model/runners/sessions.js';
import { text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import type { AppOrigins } from '../apps/origins.js';
import { actorOf } from '../auth.js';

export function appLinkRoutes(api: App, { db }: Store, origins: AppOrigins): void {
  api.post(
    '/berth/v1/jobs/:uuid/app_links',
    {
      schema: {
        tags: ['Requests'],
        summary: 'Make a link that opens a port of your job or workspace in a browser',
        description: 'The link works once, within an hour. The job need not be running yet.',
        params: z.object({ uuid: text }),
        body: forwardSchema.pick({ port: true }),
        response: { 200: z.object({ url: z.string() }) },
      },
    },
    (request) =>
      db.write(async (tx) => {
        const actor = actorOf(request);
        const app = await ownApp(tx, actor, request.params.uuid, request.body.port);
        const origin = await origins.originFor(tx, actor, app, request.raw);
        return { url: `${origin}${APP_LOGIN_PATH}?code=${await newAppCode(tx, actor, app)}` };
      }),
  );
}
