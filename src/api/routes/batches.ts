import { z } from 'zod';
import { admitBatch, getBatch, requestsOfBatch, steerBatch } from '../../control/requests/batch.js';
import { requestViews } from '../../control/requests/view.js';
import type { Actor } from '../../control/users/users.js';
import { type Batch, batchRecord, publicFields, requestRecord } from '../../model/records/records.js';
import type { Command } from '../../model/replay-contract.js';
import { MAX_NODES } from '../../model/requests/nodes.js';
import { labelFields, newRequestSchema } from '../../model/requests/request.js';
import { MAX_PRIORITY } from '../../model/requests/states.js';
import { flag, numeric, text } from '../../model/validation.js';
import type { Reader } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { BatchRow, RequestRow } from '../../store/tables.js';
import { type App, idempotencyKeyOf } from '../app.js';
import { actorOf } from '../auth.js';

const BASE = '/berth/v1/batches';
const MAX_REQUESTS = 10_000;

export function batchRoutes(app: App, store: Store): void {
  const { db } = store;
  const tags = ['Batches'];
  const params = z.object({ uuid: text });
  const response = { 200: batchRecord.extend({ requests: z.array(requestRecord) }) };

  app.post(
    BASE,
    {
      schema: {
        tags,
        summary: 'Create many requests, all or none',
        description: 'They may name each other in `after` and in `output` mounts. `Idempotency-Key` works as for one.',
        querystring: z.object({ dry_run: flag.default(false) }),
        body: z
          .strictObject({
            name: labelFields.name.default(null),
            requests: z.array(newRequestSchema).min(1).max(MAX_REQUESTS),
            together: z.boolean().default(false).describe('They are the nodes of one job, by rank.'),
          })
          .refine(
            ({ together, requests }) => !together || requests.length <= MAX_NODES,
            `a job has at most ${MAX_NODES} nodes`,
          ),
        response,
      },
    },
    async (request) => {
      const how = { idempotencyKey: idempotencyKeyOf(request), dryRun: request.query.dry_run };
      const { batch, rows } = await admitBatch(store, actorOf(request), request.body, how);
      return batchView(db, batch, rows);
    },
  );

  app.get(
    `${BASE}/:uuid`,
    { schema: { tags, summary: 'Read a batch with its requests', params, response } },
    async (request) => {
      const batch = await getBatch(db, actorOf(request), request.params.uuid);
      return batchView(db, batch, await requestsOfBatch(db, batch.uuid));
    },
  );

  app.post(
    `${BASE}/:uuid/priority`,
    {
      schema: {
        tags,
        summary: "Set the priority of all of a batch's unfinished requests at once",
        params,
        body: z.strictObject({ priority: numeric.pipe(z.int().min(0).max(MAX_PRIORITY)) }),
        response,
      },
    },
    (request) => steer(actorOf(request), request.params.uuid, { name: 'setPriority', ...request.body }),
  );

  app.post(
    `${BASE}/:uuid/:verb`,
    {
      schema: {
        tags,
        summary: "Steer all of a batch's unfinished requests at once",
        params: params.extend({ verb: z.enum(['cancel', 'kill', 'pause', 'resume']) }),
        response,
      },
    },
    (request) => steer(actorOf(request), request.params.uuid, { name: request.params.verb }),
  );

  function steer(actor: Actor, uuid: string, command: Command): Promise<Batch> {
    return db.write(async (tx) => {
      const batch = await getBatch(tx, actor, uuid);
      return batchView(tx, batch, await steerBatch(tx, actor, batch, command));
    });
  }
}

async function batchView(db: Reader, batch: BatchRow, rows: RequestRow[]): Promise<Batch> {
  return { ...publicFields(batchRecord, { ...batch, kind: 'berth#batch' }), requests: await requestViews(db, rows) };
}
