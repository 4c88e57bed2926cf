import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import { listQuerySchema } from '../../model/listing.js';
import { pageRecord, requestRecord } from '../../model/records.js';
import { newRequestSchema, REQUEST_DEFAULTS, requestChangesSchema } from '../../model/request.js';
import { text, validate } from '../../model/validation.js';
import { listPage } from '../../store/listing.js';
import { admitRequest, checkRequest } from '../../store/requests/admit.js';
import { editRequest } from '../../store/requests/edit.js';
import { getRequest, loadRequest } from '../../store/requests/rows.js';
import { steerFromApi } from '../../store/requests/steer.js';
import { requestView, requestViews } from '../../store/requests/view.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import { visibleRequests } from '../../store/visibility.js';
import { type App, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';
import { unwrap } from '../bodies.js';

const BASE = '/arvados/v1/container_requests';
const ASSIGNMENT_WAIT_MS = 3000;

const VERBS = {
  cancel: 'Make a request Final, and stop a container that only it wants',
  kill: 'Cancel with no grace time',
  pause: 'Ask for the container to be frozen',
  resume: 'Take back a pause',
} as const;

const headersSchema = z.object({ 'idempotency-key': text.min(1).max(255).optional() });

export function requestRoutes(app: App, { db }: Store): void {
  const tags = ['Requests'];
  const params = z.object({ uuid: text });
  const response = { 200: requestRecord };
  const preValidation = unwrap('container_request');

  /** The reply to a commit carries the container, unless finding one takes long. The request is safe either way. */
  async function onceAssigned(row: RequestRow, reply: FastifyReply) {
    const isSettled = (now: RequestRow) =>
      now.state !== 'Committed' || now.container_uuid !== null || now.waiting_reason !== null;
    const signal = whileConnected(reply, ASSIGNMENT_WAIT_MS);
    return requestView(db, await db.changes.until(row.uuid, () => loadRequest(db, row.uuid), isSettled, signal));
  }

  app.post(
    BASE,
    {
      preValidation,
      schema: {
        tags,
        summary: 'Create a request',
        description: 'Calls with the same `Idempotency-Key` header make one request.',
        body: newRequestSchema,
        response,
      },
    },
    async (request, reply) => {
      const headers = validate(headersSchema, request.headers);
      const how = { idempotencyKey: headers['idempotency-key'] };
      return onceAssigned(await db.write((tx) => admitRequest(tx, actorOf(request), request.body, how)), reply);
    },
  );

  app.post(
    '/berth/v1/check',
    { preValidation, schema: { tags, summary: 'Check a request, and store nothing', body: newRequestSchema } },
    async (request) => {
      await checkRequest(db, actorOf(request), { ...REQUEST_DEFAULTS, ...request.body });
      return { valid: true };
    },
  );

  app.get(
    BASE,
    {
      schema: {
        tags,
        summary: 'List requests',
        querystring: listQuerySchema,
        response: { 200: pageRecord(requestRecord) },
      },
    },
    (request) =>
      listPage(visibleRequests(db, actorOf(request)), request.query, {
        kind: 'containerRequest',
        record: requestRecord,
        view: (rows) => requestViews(db, rows),
      }),
  );

  app.get(`${BASE}/:uuid`, { schema: { tags, summary: 'Read a request', params, response } }, async (request) =>
    requestView(db, await getRequest(db, actorOf(request), request.params.uuid)),
  );

  app.route({
    method: ['PUT', 'PATCH'],
    url: `${BASE}/:uuid`,
    preValidation,
    schema: { tags, summary: 'Change a request, or commit it', params, body: requestChangesSchema, response },
    async handler(request, reply) {
      const actor = actorOf(request);
      const edited = await db.write(async (tx) =>
        editRequest(tx, actor, await getRequest(tx, actor, request.params.uuid), request.body),
      );
      return request.body.state === 'Committed' ? onceAssigned(edited, reply) : requestView(db, edited);
    },
  });

  for (const name of Object.keys(VERBS) as (keyof typeof VERBS)[]) {
    app.post(`${BASE}/:uuid/${name}`, { schema: { tags, summary: VERBS[name], params, response } }, (request) =>
      db.write(async (tx) => {
        const row = await getRequest(tx, actorOf(request), request.params.uuid);
        return requestView(tx, await steerFromApi(tx, row, { name }));
      }),
    );
  }
}
