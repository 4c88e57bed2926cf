import { expectedStartsFor } from '../../control/lists/expected-starts.js';
import { listJobs } from '../../control/lists/job-list.js';
import { expectedStartsRecord, jobListQuerySchema, jobListRecord } from '../../model/records/job-list.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';

export function jobListRoutes(app: App, { db }: Store): void {
  const tags = ['Requests'];

  app.get(
    '/berth/v1/job_list',
    {
      schema: {
        tags,
        summary: 'List jobs, newest first, with each batch as one row',
        description: 'A batch is listed if one of its jobs passes the filters.',
        querystring: jobListQuerySchema,
        response: { 200: jobListRecord },
      },
    },
    (request) => listJobs(db, actorOf(request), request.query),
  );

  // Apart from the list, which would otherwise wait for the forecast.
  app.get(
    '/berth/v1/expected_starts',
    {
      schema: { tags, summary: 'When your queued jobs are expected to start', response: { 200: expectedStartsRecord } },
    },
    (request) => expectedStartsFor(db, actorOf(request)),
  );
}
