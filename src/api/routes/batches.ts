import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { admitBatch, getBatch, requestsOfBatch } from '../../control/requests/batch.js';
import { steerBatch } from '../../control/requests/steer-batch.js';
import { requestViews } from '../../control/requests/view.js';
import { notifySchema } from '../../model/notifications/notify.js';
import { batchRecord, publicFields, requestRecord } from '../../model/records/records.js';
import type { Command } from '../../model/replay-contract.js';
import { MAX_NODES } from '../../model/requests/nodes.js';
import { labelFields, newRequestSchema } from '../../model/requests/request.js';
import { MAX_PRIORITY } from '../../model/requests/states.js';
import { flag, numeric, text, validate } from '../../model/validation.js';
import { inBatches, type Reader } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { BatchRow, RequestRow } from '../../store/tables.js';
import { TimeSlice } from '../../streams/time-slices.js';
import { type App, idempotencyKeyOf, type Operations, validatorOf } from '../app.js';
import { actorOf } from '../auth.js';

const BASE = '/berth/v1/batches';
const MAX_REQUESTS = 10_000;
const REQUESTS_PER_CHUNK = 200;

const batchOf = <Request extends z.ZodType>(request: Request) =>
  z
    .strictObject({
      name: labelFields.name.default(null),
      requests: z.array(request).min(1).max(MAX_REQUESTS),
      together: z.boolean().default(false).describe('They are the nodes of one job, by rank.'),
      notify: notifySchema.optional(),
    })
    .refine(
      ({ together, requests }) => !together || requests.length <= MAX_NODES,
      `a job has at most ${MAX_NODES} nodes`,
    );
const envelopeSchema = batchOf(z.unknown());

/** Validates one request at a time, since all of them at once would hold up the event loop. */
async function validateBatch(body: unknown) {
  const batch = validate(envelopeSchema, body ?? {}, { shallow: true });
  const slice = new TimeSlice();
  const requests = [];
  for (const [index, request] of batch.requests.entries()) {
    await slice.yieldIfOver();
    requests.push(validate(newRequestSchema, request, { at: ['requests', index] }));
  }
  return { ...batch, requests };
}

export function batchRoutes(app: App, store: Store, operations: Operations): void {
  const { db } = store;
  const tags = ['Batches'];
  const params = z.object({ uuid: text });
  const querystring = z.object({ dry_run: flag.default(false) });
  const response = { 200: batchRecord.extend({ requests: z.array(requestRecord) }) };

  app.post(
    BASE,
    {
      validatorCompiler: ({ httpPart }) => (httpPart === 'body' ? (value) => ({ value }) : validatorOf(querystring)),
      schema: {
        tags,
        summary: 'Create many requests, all or none',
        description: 'They may name each other in `after` and in `output` mounts. `Idempotency-Key` works as for one.',
        querystring,
        body: batchOf(newRequestSchema),
        response,
      },
    },
    async (request, reply) => {
      const how = { idempotencyKey: idempotencyKeyOf(request), dryRun: request.query.dry_run };
      const { batch, rows } = await admitBatch(store, actorOf(request), await validateBatch(request.body), how);
      if (!how.dryRun) reply.raw.once('close', () => operations.afterBatch?.(rows));
      return sendBatch(db, reply, batch, rows);
    },
  );

  app.get(
    `${BASE}/:uuid`,
    { schema: { tags, summary: 'Read a batch with its requests', params, response } },
    async (request, reply) => {
      const batch = await getBatch(db, actorOf(request), request.params.uuid);
      return sendBatch(db, reply, batch, await requestsOfBatch(db, batch.uuid));
    },
  );

  app.post(
    `${BASE}/:uuid/priority`,
    {
      schema: {
        tags,
        summary: "Set the priority of all of a batch's unfinished requests",
        params,
        body: z.strictObject({ priority: numeric.pipe(z.int().min(0).max(MAX_PRIORITY)) }),
        response,
      },
    },
    (request, reply) => steer(request, reply, { name: 'setPriority', ...request.body }),
  );

  app.post(
    `${BASE}/:uuid/:verb`,
    {
      schema: {
        tags,
        summary: "Steer all of a batch's unfinished requests",
        params: params.extend({ verb: z.enum(['cancel', 'kill', 'pause', 'resume']) }),
        response,
      },
    },
    (request, reply) => steer(request, reply, { name: request.params.verb }),
  );

  async function steer(request: FastifyRequest & { params: { uuid: string } }, reply: FastifyReply, command: Command) {
    const batch = await getBatch(db, actorOf(request), request.params.uuid);
    await steerBatch(db, actorOf(request), batch.uuid, command);
    return sendBatch(db, reply, batch, await requestsOfBatch(db, batch.uuid));
  }
}

/** Writes the reply in chunks, since that of a large batch has tens of megabytes. */
function sendBatch(db: Reader, reply: FastifyReply, batch: BatchRow, rows: RequestRow[]): never {
  async function* json() {
    const fields = publicFields(batchRecord, { ...batch, kind: 'berth#batch' });
    const slice = new TimeSlice();
    let before = `${JSON.stringify(fields).slice(0, -1)},"requests":[`;
    for (const chunk of inBatches(rows, REQUESTS_PER_CHUNK)) {
      yield before + JSON.stringify(await requestViews(db, chunk)).slice(1, -1);
      before = ',';
      await slice.yieldIfOver();
    }
    yield ']}';
  }
  return reply.type('application/json; charset=utf-8').send(Readable.from(json(), { objectMode: false })) as never;
}
