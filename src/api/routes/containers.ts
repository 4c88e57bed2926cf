import { z } from 'zod';
import { LOG_STREAMS } from '../../model/assignment.js';
import { listQuerySchema } from '../../model/listing.js';
import { containerRecord, pageRecord } from '../../model/records.js';
import { forbidden } from '../../model/refusal.js';
import { flag, numeric, text } from '../../model/validation.js';
import { containerView, getContainer } from '../../store/containers/rows.js';
import { listPage } from '../../store/listing.js';
import type { Store } from '../../store/store.js';
import { visibleContainers } from '../../store/visibility.js';
import { type App, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';
import { sendBytes } from '../bodies.js';

const BASE = '/arvados/v1/containers';

export function containerRoutes(app: App, { db, logs }: Store): void {
  const tags = ['Containers'];
  const params = z.object({ uuid: text });

  app.get(
    BASE,
    {
      schema: {
        tags,
        summary: 'List containers',
        querystring: listQuerySchema,
        response: { 200: pageRecord(containerRecord) },
      },
    },
    (request) =>
      listPage(visibleContainers(db, actorOf(request)), request.query, {
        kind: 'container',
        record: containerRecord,
        view: (rows) => rows.map(containerView),
      }),
  );

  app.get(
    `${BASE}/:uuid`,
    { schema: { tags, summary: 'Read a container', params, response: { 200: containerRecord } } },
    async (request) => containerView(await getContainer(db, actorOf(request), request.params.uuid)),
  );

  const readOnly = () =>
    Promise.reject(forbidden('only Berth writes containers; create or change a container request'));
  app.post(BASE, { schema: { hide: true } }, readOnly);
  app.route({ method: ['PUT', 'PATCH', 'DELETE'], url: `${BASE}/:uuid`, schema: { hide: true }, handler: readOnly });

  app.get(
    '/berth/v1/containers/:uuid/log/:stream',
    {
      schema: {
        tags,
        summary: "Read a container's stdout or stderr, byte for byte",
        params: params.extend({ stream: z.enum(LOG_STREAMS) }),
        querystring: z.object({
          offset: numeric.pipe(z.int().min(0)).default(0),
          follow: flag.default(false).describe('Keep sending until the container ends.'),
        }),
      },
    },
    async (request, reply) => {
      const { uuid } = await getContainer(db, actorOf(request), request.params.uuid);
      const { offset, follow } = request.query;
      return sendBytes(reply, logs.read(uuid, request.params.stream, offset, follow, whileConnected(reply)));
    },
  );
}
