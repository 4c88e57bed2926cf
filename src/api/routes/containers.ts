import { z } from 'zod';
import { authOfLocked } from '../../control/containers/lease.js';
import { reportFromContainer } from '../../control/containers/reports.js';
import { containerView, getContainer, loadContainer } from '../../control/containers/rows.js';
import { containerToken } from '../../control/users/users.js';
import { visibleContainers } from '../../control/users/visibility.js';
import { containerRecord } from '../../model/records/records.js';
import { forbidden, notFound } from '../../model/refusal.js';
import { portableDataHash } from '../../model/requests/mounts.js';
import { hasEnded } from '../../model/requests/states.js';
import { LOG_STREAMS } from '../../model/runners/assignment.js';
import { flag, numeric, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { FRAME, frame } from '../../streams/frames.js';
import { type App, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';
import { sendBytes, unwrap } from '../bodies.js';
import { listRoute } from '../lists.js';

const BASE = '/arvados/v1/containers';

const reportSchema = z
  .strictObject({
    progress: numeric.pipe(z.number().min(0).max(1)),
    runtime_status: z
      .record(text.max(100), text.max(65_536))
      .refine((status) => Object.keys(status).length <= 20, 'may have at most 20 keys'),
    output: portableDataHash.describe('Stands in for what is at its output path.'),
    output_properties: z.strictObject({}),
  })
  .partial()
  .transform(({ output_properties: _, ...report }) => report);

export function containerRoutes(app: App, { db, logs }: Store): void {
  const tags = ['Containers'];
  const params = z.object({ uuid: text });
  const response = { 200: containerRecord };

  listRoute(app, db, BASE, {
    tags,
    kind: 'container',
    record: containerRecord,
    visible: (actor) => visibleContainers(db, actor),
    view: (rows) => rows.map(containerView),
  });

  app.get(
    `${BASE}/current`,
    { schema: { tags, summary: 'Read the container whose token this is', response } },
    async (request) => {
      const { container_uuid } = actorOf(request);
      if (!container_uuid) throw notFound("the token is not a container's");
      return containerView(await loadContainer(db, container_uuid));
    },
  );

  app.get(
    `${BASE}/:uuid`,
    { schema: { tags, summary: 'Read a container', params, response: { 200: containerRecord } } },
    async (request) => containerView(await getContainer(db, actorOf(request), request.params.uuid)),
  );

  const readOnly = () =>
    Promise.reject(forbidden('only Berth writes containers; create or change a container request'));
  app.post(BASE, { schema: { hide: true } }, readOnly);
  app.delete(`${BASE}/:uuid`, { schema: { hide: true } }, readOnly);

  for (const [method, url] of [
    [['PUT', 'PATCH'], `${BASE}/:uuid`],
    [['POST'], `${BASE}/:uuid/progress`],
  ] as const) {
    app.route({
      method: [...method],
      url,
      onRequest: async (request) => void (actorOf(request).container_uuid ?? (await readOnly())),
      preValidation: unwrap('container'),
      schema: {
        tags,
        summary: "Report on a running container, with that container's own token",
        params,
        body: reportSchema,
        response,
      },
      handler: async (request) =>
        containerView(
          await db.write((tx) => reportFromContainer(tx, actorOf(request), request.params.uuid, request.body)),
        ),
    });
  }

  app.get(
    `${BASE}/:uuid/auth`,
    {
      config: { access: 'runner' },
      schema: { tags, summary: "Read a container's token, as the runner that has locked it", params },
    },
    async ({ principal, params: { uuid } }) => {
      const { auth_uuid, runtime_user_uuid } = await authOfLocked(db, principal.uuid, uuid);
      return {
        kind: 'arvados#apiClientAuthorization',
        uuid: auth_uuid,
        owner_uuid: runtime_user_uuid,
        api_token: containerToken(db, auth_uuid),
      };
    },
  );

  app.get(
    '/berth/v1/containers/:uuid/end',
    { schema: { tags, summary: 'Read a container once it has ended, or after 30 s', params, response } },
    async (request, reply) => {
      const { uuid } = request.params;
      const read = async () => containerView(await getContainer(db, actorOf(request), uuid));
      return db.changes.until(uuid, read, ({ state }) => hasEnded(state), whileConnected(reply, 30_000));
    },
  );

  const LOG = '/berth/v1/containers/:uuid/log/:stream';
  const ofLog = { tags, params: params.extend({ stream: z.enum(LOG_STREAMS) }) };
  const querystring = z.object({
    offset: numeric.pipe(z.int().min(0)).default(0),
    follow: flag.default(false).describe('Keep sending until the container ends.'),
  });

  app.get(
    LOG,
    { schema: { ...ofLog, summary: "Read a container's stdout or stderr, byte for byte", querystring } },
    async (request, reply) => {
      const { uuid } = await getContainer(db, actorOf(request), request.params.uuid);
      const { offset, follow } = request.query;
      return sendBytes(reply, logs.read(uuid, request.params.stream, offset, follow, whileConnected(reply)));
    },
  );

  app.get(
    `${LOG}/timed`,
    {
      schema: {
        ...ofLog,
        summary: 'Read a log with its times of arrival',
        description:
          "Frames as in Docker's attach stream. Each holds a time, a space, and the bytes that arrived then.",
        querystring,
      },
    },
    async (request, reply) => {
      const { uuid } = await getContainer(db, actorOf(request), request.params.uuid);
      const [{ stream }, { offset, follow }] = [request.params, request.query];
      async function* frames() {
        for await (const { time, bytes } of logs.readTimed(uuid, stream, offset, follow, whileConnected(reply)))
          yield frame(FRAME[stream], Buffer.concat([Buffer.from(`${time} `), bytes]));
      }
      return sendBytes(reply, frames());
    },
  );

  app.get(
    `${LOG}/tail`,
    {
      schema: {
        ...ofLog,
        summary: "Find the offset of a log's last lines",
        querystring: z.object({ lines: numeric.pipe(z.int().min(0)) }),
        response: { 200: z.object({ offset: z.int() }) },
      },
    },
    async (request, reply) => {
      const { uuid } = await getContainer(db, actorOf(request), request.params.uuid);
      return { offset: await logs.tailOffset(uuid, request.params.stream, request.query.lines, whileConnected(reply)) };
    },
  );
}
