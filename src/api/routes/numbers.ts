import { z } from 'zod';
import { siteFor } from '../../control/cluster/site.js';
import { listNumbered } from '../../control/lists/numbered.js';
import { reserveNumbers } from '../../control/requests/numbers.js';
import { siteRecord } from '../../model/records/site.js';
import { jobNumber, MAX_ARRAY_SIZE, numberedRecord } from '../../model/requests/numbers.js';
import { flag, numeric, text, time } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';

/** What Slurm's commands need besides the routes of requests. */
export function numberRoutes(app: App, { db }: Store): void {
  const tags = ['Numbered jobs'];

  app.get(
    '/berth/v1/site',
    { schema: { tags, summary: 'Read what the cluster offers you', response: { 200: siteRecord } } },
    (request) => siteFor(db, actorOf(request)),
  );

  app.post(
    '/berth/v1/job_numbers',
    {
      schema: {
        tags,
        summary: 'Reserve whole numbers for a job or an array',
        body: z.strictObject({ count: z.int().min(1).max(MAX_ARRAY_SIZE) }),
        response: { 200: z.object({ first: z.int() }) },
      },
    },
    async (request) => ({
      first: await db.write((tx) => reserveNumbers(tx, actorOf(request).uuid, request.body.count)),
    }),
  );

  const numbers = z
    .string()
    .transform((list) => list.split(',').map(Number))
    .pipe(z.array(jobNumber).max(200));

  app.get(
    '/berth/v1/numbered_jobs',
    {
      schema: {
        tags,
        summary: 'List the unfinished requests that have a number, or chosen ones',
        querystring: z.object({
          numbers: numbers.optional().describe('Separated by commas. The first of an array stands for all of it.'),
          since: time.optional().describe('Also list those that have ended since then.'),
          name: text.max(255).optional(),
          mine: flag.default(false),
          usage: flag.default(false),
          after: numeric.pipe(z.int().min(0)).default(0),
        }),
        response: { 200: z.object({ items: z.array(numberedRecord), next: z.int().nullable() }) },
      },
    },
    (request) => listNumbered(db, actorOf(request), request.query),
  );
}
