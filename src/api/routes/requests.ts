import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { editRequest } from '../../control/requests/edit.js';
import { prepareRequest } from '../../control/requests/prepare.js';
import { getRequest, loadRequest } from '../../control/requests/rows.js';
import { requestsFor } from '../../control/requests/status-filter.js';
import { steerFromApi } from '../../control/requests/steer.js';
import { submitRequest } from '../../control/requests/submit.js';
import { requestView, requestViews } from '../../control/requests/view.js';
import { getUser } from '../../control/users/users.js';
import { requestRecord } from '../../model/records/records.js';
import { Refusal } from '../../model/refusal.js';
import { newRequestSchema, requestChangesSchema } from '../../model/requests/request.js';
import { flag, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import { type App, idempotencyKeyOf, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';
import { dropEchoes, unwrap } from '../bodies.js';
import { listRoute } from '../lists.js';

const BASE = '/arvados/v1/container_requests';
const ASSIGNMENT_WAIT_MS = 3000;

const VERBS = {
  cancel: 'Make a request Final, and stop a container that only it wants',
  kill: 'Cancel with no grace time',
  pause: 'Ask for the container to be frozen',
  resume: 'Take back a pause',
} as const;

const isSatisfied = (row: RequestRow) => row.container_uuid !== null || row.state === 'Final';

export function requestRoutes(app: App, store: Store): void {
  const { db } = store;
  const tags = ['Requests'];
  const params = z.object({ uuid: text });
  const response = { 200: requestRecord };
  const querystring = z.object({
    satisfy: flag
      .default(false)
      .describe('Find its container too, even for a draft. 202 means: not yet, call `satisfy`.'),
  });
  const current = (request: FastifyRequest) =>
    getRequest(db, actorOf(request), (request.params as { uuid: string }).uuid);

  /**
   * Waits briefly for the request to get a container. Unless `needsContainer` is set, a waiting reason also ends the
   * wait.
   */
  function assigned(row: RequestRow, reply: FastifyReply, needsContainer: boolean): Promise<RequestRow> {
    const isDone = (now: RequestRow) =>
      isSatisfied(now) ||
      now.blocked ||
      (!needsContainer && (now.state !== 'Committed' || now.waiting_reason !== null));
    return db.changes.until(
      row.uuid,
      () => loadRequest(db, row.uuid),
      isDone,
      whileConnected(reply, ASSIGNMENT_WAIT_MS),
    );
  }

  /** Replies with the request. The request is already stored, so having no container yet is not an error. */
  async function answer(row: RequestRow, reply: FastifyReply, satisfy: boolean) {
    const latest = await assigned(row, reply, satisfy);
    if (satisfy && !isSatisfied(latest)) reply.code(202).header('retry-after', 1);
    return requestView(db, latest);
  }

  app.post(
    BASE,
    {
      preValidation: unwrap('container_request'),
      schema: {
        tags,
        summary: 'Create a request',
        description: 'Calls with the same `Idempotency-Key` header make one request.',
        querystring,
        body: newRequestSchema,
        response,
      },
    },
    async (request, reply) => {
      const { satisfy } = request.query;
      const how = { satisfy, idempotencyKey: idempotencyKeyOf(request) };
      return answer(await submitRequest(store, actorOf(request), request.body, how), reply, satisfy);
    },
  );

  app.post(
    '/berth/v1/check',
    {
      preValidation: unwrap('container_request'),
      schema: { tags, summary: 'Check a request, and store nothing', body: newRequestSchema },
    },
    async (request) => {
      await submitRequest(store, actorOf(request), request.body, { dryRun: true });
      return { valid: true };
    },
  );

  listRoute(app, db, BASE, {
    tags,
    kind: 'containerRequest',
    record: requestRecord,
    visible: (actor, query) => requestsFor(db, actor, query),
    view: (rows) => requestViews(db, rows),
  });

  app.get(`${BASE}/:uuid`, { schema: { tags, summary: 'Read a request', params, response } }, async (request) =>
    requestView(db, await current(request)),
  );

  app.route({
    method: ['PUT', 'PATCH'],
    url: `${BASE}/:uuid`,
    preValidation: [
      unwrap('container_request'),
      dropEchoes(requestRecord, requestChangesSchema, async (request) => requestView(db, await current(request))),
    ],
    schema: {
      tags,
      summary: 'Change a request, or commit it',
      params,
      querystring,
      body: requestChangesSchema,
      response,
    },
    async handler(request, reply) {
      const { body, query } = request;
      const actor = actorOf(request);
      const before = await current(request);
      const meant = { container_image: before.container_image, mounts: before.mounts, ...body };
      const prepared =
        before.state === 'Uncommitted' ? await prepareRequest(store, await getUser(db, before.owner_uuid), meant) : {};
      const edited = await db.write(async (tx) =>
        editRequest(tx, actor, await loadRequest(tx, before.uuid), body, { ...prepared, ...query }),
      );
      return query.satisfy || edited.state !== before.state
        ? answer(edited, reply, query.satisfy)
        : requestView(db, edited);
    },
  });

  app.post(
    `${BASE}/:uuid/satisfy`,
    {
      schema: {
        tags,
        summary: 'Find or make its container',
        description: 'A 503 means: not yet, call again.',
        params,
        response,
      },
    },
    async (request, reply) => {
      const { uuid, state, previewing } = await current(request);
      if (state === 'Uncommitted' && !previewing) {
        await db.write(async (tx) =>
          editRequest(tx, actorOf(request), await loadRequest(tx, uuid), {}, { satisfy: true }),
        );
      }
      const row = await assigned(await loadRequest(db, uuid), reply, true);
      if (isSatisfied(row)) return requestView(db, row);
      reply.header('retry-after', 1);
      throw new Refusal(
        'unavailable',
        `request ${uuid} has no container yet: ${row.waiting_reason ?? 'one is being found'}`,
      );
    },
  );

  const steer = (name: keyof typeof VERBS) => (request: FastifyRequest & { params: { uuid: string } }) =>
    db.write(async (tx) => {
      const actor = actorOf(request);
      return requestView(tx, await steerFromApi(tx, actor, await getRequest(tx, actor, request.params.uuid), { name }));
    });
  for (const name of Object.keys(VERBS) as (keyof typeof VERBS)[]) {
    app.post(`${BASE}/:uuid/${name}`, { schema: { tags, summary: VERBS[name], params, response } }, steer(name));
  }
  app.delete(
    `${BASE}/:uuid`,
    { schema: { tags, summary: 'Cancel a request. Its record stays.', params, response } },
    steer('cancel'),
  );
}
