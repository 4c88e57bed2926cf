import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { batchTable, type LazyTable } from '../../control/metrics/batch-table.js';
import { CurveCache, Look } from '../../control/metrics/curve-cache.js';
import { batchCurves, jobCurves } from '../../control/metrics/job-curves.js';
import { getBatch } from '../../control/requests/batch.js';
import { getRequest } from '../../control/requests/rows.js';
import { batchCurvesRecord, batchTableRecord, jobCurvesRecord } from '../../model/metrics/records.js';
import { uuid } from '../../model/requests/mounts.js';
import { flag, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { type App, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';

const PARTIAL_MS = 1000;
const MAX_JOBS = 100;
const CHUNK = 65_536;

/** The metrics that jobs print. */
export function curveRoutes(app: App, store: Store): void {
  const { db } = store;
  const cache = new CurveCache(store);
  const tags = ['Metrics'];
  const params = z.object({ uuid: text });
  const querystring = z.object({
    partial: flag.default(false).describe('Answer after about a second of reading logs, with what has been read.'),
  });
  const lookOf = (request: FastifyRequest & { query: { partial: boolean } }, reply: FastifyReply) =>
    new Look(actorOf(request).uuid, whileConnected(reply), request.query.partial ? PARTIAL_MS : undefined);

  app.get(
    '/berth/v1/jobs/:uuid/curves',
    { schema: { tags, summary: "Read a job's curves", params, querystring, response: { 200: jobCurvesRecord } } },
    async (request, reply) => {
      const look = lookOf(request, reply);
      return jobCurves(cache, await getRequest(db, actorOf(request), request.params.uuid), look);
    },
  );

  app.get(
    '/berth/v1/batches/:uuid/curves',
    {
      schema: {
        tags,
        summary: "Read one curve of each of some of a batch's jobs",
        params,
        querystring: querystring.extend({
          name: text.min(1).max(255),
          jobs: text
            .transform((list) => list.split(','))
            .pipe(z.array(uuid).max(MAX_JOBS))
            .describe(`Up to ${MAX_JOBS} uuids, with commas between them.`),
        }),
        response: { 200: batchCurvesRecord },
      },
    },
    async (request, reply) => {
      const look = lookOf(request, reply);
      const batch = await getBatch(db, actorOf(request), request.params.uuid);
      return batchCurves(cache, batch.uuid, request.query, look);
    },
  );

  app.get(
    '/berth/v1/batches/:uuid/table',
    {
      schema: {
        tags,
        summary: "Read the parameters, status and last values of all of a batch's jobs",
        params,
        querystring,
        response: { 200: batchTableRecord },
      },
    },
    async (request, reply) => {
      const look = lookOf(request, reply);
      const table = await batchTable(cache, await getBatch(db, actorOf(request), request.params.uuid), look);
      async function* chunks() {
        const json = jsonOf(table);
        const next = () => cache.inTurn(look, () => json.next().value);
        for (let chunk = await next(); chunk; chunk = await next()) yield chunk;
      }
      return reply
        .type('application/json; charset=utf-8')
        .send(Readable.from(chunks(), { objectMode: false }) as never);
    },
  );
}

function* jsonOf({ rows, ...head }: LazyTable): Generator<string, void> {
  let [chunk, comma] = [`${JSON.stringify(head).slice(0, -1)},"rows":[`, ''];
  for (const row of rows) {
    [chunk, comma] = [chunk + comma + JSON.stringify(row), ','];
    if (chunk.length < CHUNK) continue;
    yield chunk;
    chunk = '';
  }
  yield `${chunk}]}`;
}
