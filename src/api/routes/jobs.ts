import { z } from 'zod';
import { requeueRequest } from '../../control/containers/requeue.js';
import { signalRequest } from '../../control/containers/signals.js';
import { lookUp } from '../../control/lists/lookup.js';
import { namesBeginning, unfinishedNamesakes } from '../../control/lists/names.js';
import { forgetResults } from '../../control/requests/forget.js';
import { rerunRequest } from '../../control/requests/rerun.js';
import { checkReuse } from '../../control/requests/reuse-check.js';
import { getRequest } from '../../control/requests/rows.js';
import { templateOf } from '../../control/requests/template.js';
import { jobView, requestView } from '../../control/requests/view.js';
import { explainRequest } from '../../control/requests/why.js';
import { prospectOf } from '../../control/scheduling/why-queued.js';
import { jobRecord, requestRecord } from '../../model/records/records.js';
import { reuseCheckRecord, templateRecord } from '../../model/records/resubmission.js';
import { forgottenRecord } from '../../model/requests/forgotten.js';
import { newRequestSchema, rerunSchema } from '../../model/requests/request.js';
import { signalName } from '../../model/requests/signals.js';
import { progressMark, type RequestState } from '../../model/requests/states.js';
import { flag, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { type App, idempotencyKeyOf, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';

/** The longest long poll. It is short enough that HTTP proxies do not time out. */
const LONGEST_WAIT_MS = 30_000;
/** The longest `USER/NAME`. */
const MAX_ID_LENGTH = 320;

const isFinal = ({ state }: { state: RequestState }) => state === 'Final';

export function jobRoutes(app: App, store: Store): void {
  const { db } = store;
  const tags = ['Requests'];

  app.get(
    '/berth/v1/jobs/:uuid',
    {
      schema: {
        tags,
        summary: 'Read a request with its container, now or after a wait',
        params: z.object({ uuid: text }),
        querystring: z.object({
          wait: z.enum(['final', 'change']).optional().describe('Waits at most 30 s, then answers all the same.'),
          seen: z.string().default('').describe("For `change`: the SDK's mark of what it last saw."),
        }),
        response: { 200: jobRecord },
      },
    },
    async (request, reply) => {
      const { wait, seen } = request.query;
      const { uuid } = request.params;
      const read = () => getRequest(db, actorOf(request), uuid);
      if (!wait) return jobView(db, await read());
      const signal = whileConnected(reply, LONGEST_WAIT_MS);
      // The view takes more queries, so it is built only for the answer.
      if (wait === 'final') return jobView(db, await db.changes.until(uuid, read, isFinal, signal));
      const view = async () => jobView(db, await read());
      return db.changes.until(uuid, view, (job) => isFinal(job) || progressMark(job) !== seen, signal);
    },
  );

  const params = z.object({ uuid: text });

  app.get(
    '/berth/v1/jobs/:uuid/why',
    { schema: { tags, summary: 'Explain why a request waits, failed or was not reused', params } },
    async (request) =>
      explainRequest(store, await getRequest(db, actorOf(request), request.params.uuid), actorOf(request)),
  );

  app.get(
    '/berth/v1/jobs/:uuid/prospect',
    { schema: { tags, summary: 'When a queued request is expected to start, and what stands in its way', params } },
    async (request) => {
      const actor = actorOf(request);
      return prospectOf(db, actor, await jobView(db, await getRequest(db, actor, request.params.uuid)));
    },
  );

  app.post(
    '/berth/v1/jobs/:uuid/rerun',
    {
      schema: {
        tags,
        summary: "Request a new container exactly like this request's",
        params,
        body: rerunSchema,
        response: { 200: requestRecord },
      },
    },
    (request) =>
      db.write(async (tx) => {
        const original = await getRequest(tx, actorOf(request), request.params.uuid);
        return requestView(
          tx,
          await rerunRequest(tx, actorOf(request), original, request.body, idempotencyKeyOf(request)),
        );
      }),
  );

  app.get(
    '/berth/v1/jobs/:uuid/template',
    {
      schema: {
        tags,
        summary: 'The fields of a request as they can be changed and submitted again',
        params,
        response: { 200: templateRecord },
      },
    },
    async (request) => templateOf(db, actorOf(request), await getRequest(db, actorOf(request), request.params.uuid)),
  );

  app.post(
    '/berth/v1/reuse_check',
    {
      schema: {
        tags,
        summary: 'Say whether a request would reuse a container, and store nothing',
        body: newRequestSchema,
        response: { 200: reuseCheckRecord },
      },
    },
    (request) => checkReuse(store, actorOf(request), request.body),
  );

  app.post(
    '/berth/v1/jobs/:uuid/signal',
    {
      schema: {
        tags,
        summary: 'Send a running job a signal. It goes on, and is not reused.',
        params,
        body: z.strictObject({ signal: signalName }),
        response: { 200: requestRecord },
      },
    },
    (request) =>
      db.write(async (tx) => {
        const row = await getRequest(tx, actorOf(request), request.params.uuid);
        await signalRequest(tx, row, request.body.signal);
        return requestView(tx, row);
      }),
  );

  app.post(
    '/berth/v1/jobs/:uuid/requeue',
    {
      schema: {
        tags,
        summary: 'Stop a running job, and queue it again. That costs no attempt.',
        params,
        response: { 200: requestRecord },
      },
    },
    (request) =>
      db.write(async (tx) => {
        const row = await getRequest(tx, actorOf(request), request.params.uuid);
        await requeueRequest(tx, row);
        return requestView(tx, row);
      }),
  );

  app.post(
    '/berth/v1/jobs/:uuid/forget',
    {
      schema: {
        tags,
        summary: "Withdraw a request's result from reuse, or those of a batch",
        params,
        response: { 200: z.object({ items: z.array(forgottenRecord) }) },
      },
    },
    async (request) => ({ items: await forgetResults(db, actorOf(request), request.params.uuid) }),
  );

  const types = z
    .string()
    .default('request')
    .transform((list) => list.split(','))
    .pipe(z.array(z.enum(['request', 'collection', 'batch'])).max(3));

  app.get(
    '/berth/v1/lookup',
    {
      schema: {
        tags,
        summary: 'Find the uuid that a name, USER/NAME or the end of a uuid stands for',
        querystring: z.object({
          id: text.min(1).max(MAX_ID_LENGTH),
          types,
          namesakes: flag.default(false).describe('Also list unfinished requests and batches of the same name.'),
        }),
        response: { 200: z.object({ uuid: z.string(), namesakes: z.array(z.string()).optional() }) },
      },
    },
    async (request) => {
      const { query } = request;
      const found = await lookUp(db, actorOf(request), query.id, query.types);
      const namesakes = query.namesakes ? await unfinishedNamesakes(db, actorOf(request), found) : undefined;
      return { uuid: found.uuid, namesakes };
    },
  );

  app.get(
    '/berth/v1/names',
    {
      schema: {
        tags,
        summary: 'List your names that begin with a prefix, for completion',
        querystring: z.object({ prefix: text.max(255).default(''), types }),
        response: { 200: z.object({ names: z.array(z.string()) }) },
      },
    },
    async (request) => ({
      names: await namesBeginning(db, actorOf(request), request.query.prefix, request.query.types),
    }),
  );
}
