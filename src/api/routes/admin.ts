import { z } from 'zod';
import { addRepository, removeRepository, repositoryView } from '../../control/collections/repositories.js';
import { visibleRepositories } from '../../control/users/visibility.js';
import { repositoryRecord } from '../../model/records/records.js';
import { flag, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { type App, type Operations, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';
import { listRoute } from '../lists.js';

const REPOSITORIES = '/berth/v1/repositories';

export function adminRoutes(app: App, { db, sources }: Store, operations: Operations): void {
  const tags = ['Administration'];
  const config = { access: 'admin' } as const;
  const name = z
    .string()
    .regex(/^\w[\w./-]{0,127}$/, 'expected letters, digits, dots, slashes, hyphens or underscores');
  const response = { 200: repositoryRecord };

  listRoute(app, db, REPOSITORIES, {
    tags,
    kind: 'repository',
    record: repositoryRecord,
    visible: () => visibleRepositories(db),
    view: (rows) => rows.map(repositoryView),
  });

  app.post(
    REPOSITORIES,
    {
      config,
      schema: {
        tags,
        summary: 'Let every user mount a git repository',
        body: z.strictObject({
          name,
          url: text
            .max(2048)
            .regex(/^(\/|\w+:\/\/|\w[\w.-]*@)/, 'expected a URL, or an absolute path on the control host'),
        }),
        response,
      },
    },
    async (request, reply) => {
      const { url } = request.body;
      await sources.git.update(url, whileConnected(reply));
      return repositoryView(await db.write((tx) => addRepository(tx, actorOf(request), request.body.name, url)));
    },
  );

  app.delete(
    `${REPOSITORIES}/:name`,
    { config, schema: { tags, summary: 'Stop offering a repository', params: z.object({ name }), response } },
    async ({ params }) => repositoryView(await db.write((tx) => removeRepository(tx, params.name))),
  );

  app.post(
    '/berth/v1/gc',
    {
      config,
      schema: { tags, summary: 'Collect garbage now', querystring: z.object({ dry_run: flag.default(false) }) },
    },
    ({ query }) => operations.collectGarbage(query.dry_run),
  );
}
