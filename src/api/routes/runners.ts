import { z } from 'zod';
import { controlUrls } from '../../control/cluster/control-urls.js';
import { removeRunner, setDraining } from '../../control/runners/presence.js';
import { addRunner, allRunners, checkProtocol, runnerViews } from '../../control/runners/records.js';
import { runnerRecord } from '../../model/records/records.js';
import { Refusal } from '../../model/refusal.js';
import { runnerReportSchema } from '../../model/runners/assignment.js';
import { encodeJoinToken } from '../../model/runners/join-token.js';
import { isSameSignature } from '../../model/signature.js';
import { flag, plainName, seconds } from '../../model/validation.js';
import type { Reader } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { RunnerRow } from '../../store/tables.js';
import type { App, Operations } from '../app.js';

const BASE = '/berth/v1/runners';

/** The routes with which people list and manage runners. The routes that a runner itself calls are in `runner.ts`. */
export function runnersRoutes(app: App, store: Store, operations: Operations): void {
  const { db } = store;
  const tags = ['Runners'];
  const config = { access: 'admin' } as const;
  const params = z.object({ name: plainName });
  const record = runnerRecord.extend({ draining: z.boolean().describe('Also while it is away or lost.') });
  const response = { 200: record };
  const views = async (rows: RunnerRow[]) =>
    (await runnerViews(db, rows)).map((runner, index) => ({ ...runner, draining: Boolean(rows[index]?.draining) }));
  const view = async (row: RunnerRow) => (await views([row]))[0];

  app.get(
    BASE,
    { schema: { tags, summary: 'List runners', response: { 200: z.object({ items: z.array(record) }) } } },
    async () => ({ items: await views(await allRunners(db)) }),
  );

  app.post(
    '/berth/v1/join_tokens',
    {
      config,
      schema: {
        tags,
        summary: 'Make a token with which any number of runners can join, for a while',
        body: z.strictObject({ ttl: seconds.pipe(z.number().max(7 * 86_400)).default(900) }),
        response: { 200: z.object({ token: z.string(), urls: z.array(z.string()) }) },
      },
    },
    async ({ body }) => {
      const urls = await controlUrls(db);
      const secret = joinSecret(db, Date.now() + Math.round(body.ttl * 1000));
      return { token: encodeJoinToken({ urls, ca: operations.authority, secret }), urls };
    },
  );

  // This route is public: the join token in the body authenticates the caller.
  app.post(
    '/berth/v1/join',
    {
      bodyLimit: 10_000,
      schema: {
        hide: true,
        body: runnerReportSchema
          .pick({ version: true, protocol: true })
          .extend({ secret: z.string(), name: plainName }),
      },
    },
    async ({ body }) => {
      const expiresAt = Number.parseInt(body.secret, 10);
      if (!isSameSignature(body.secret, joinSecret(db, expiresAt)))
        throw new Refusal('unauthenticated', 'the join token is not valid');
      if (expiresAt < Date.now())
        throw new Refusal('unauthenticated', 'the join token has expired; "berth runner token" makes a new one');
      checkProtocol(body, operations.version);
      const { uuid } = await db.write((tx) => addRunner(tx, body.name));
      return operations.certifyRunner(uuid);
    },
  );

  app.route({
    method: ['PUT', 'DELETE'],
    url: `${BASE}/:name/drain`,
    config,
    schema: {
      tags,
      summary: 'Give a runner no new jobs, or give it jobs again',
      params,
      querystring: z.object({ now: flag.default(false).describe('Move the jobs that have a checkpoint off it.') }),
      response,
    },
    handler: async (request) =>
      view(await db.write((tx) => setDraining(tx, request.params.name, request.method === 'PUT', request.query.now))),
  });

  app.delete(
    `${BASE}/:name`,
    {
      config,
      schema: {
        tags,
        summary: 'Remove a runner, and end its credentials',
        params,
        querystring: z.object({ force: flag.default(false) }),
        response,
      },
    },
    async (request) => view(await removeRunner(store, request.params.name, request.query.force)),
  );
}

const joinSecret = (db: Reader, expiresAt: number) =>
  `${expiresAt}.${db.keyed('join', String(expiresAt)).slice(0, 40)}`;
