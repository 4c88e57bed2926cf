import { z } from 'zod';
import { listDataSets, removeDataSet, setDataSet } from '../../control/collections/data-sets.js';
import { dataSetRecord } from '../../model/records/records.js';
import { hostPath } from '../../model/requests/mounts.js';
import { plainName, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';

const BASE = '/berth/v1/data_sets';

const folder = z.union([hostPath.refine((path) => path !== '/'), plainName], {
  error: 'expected an absolute path on the runners, or the name of a host folder',
});

export function dataSetRoutes(app: App, { db }: Store): void {
  const tags = ['Administration'];
  const config = { access: 'admin' } as const;
  const response = { 200: dataSetRecord };

  app.get(
    BASE,
    { schema: { tags, summary: 'List the data sets', response: { 200: z.object({ items: z.array(dataSetRecord) }) } } },
    async () => ({ items: await listDataSets(db) }),
  );

  app.put(
    BASE,
    {
      config,
      schema: {
        tags,
        summary: 'Declare a host folder a data set, or give it a new version',
        body: z.strictObject({ folder, version: text.min(1).max(255) }),
        response,
      },
    },
    ({ body }) => db.write((tx) => setDataSet(tx, body.folder, body.version)),
  );

  app.delete(
    BASE,
    {
      config,
      schema: { tags, summary: 'Make a data set a plain host folder', querystring: z.object({ folder }), response },
    },
    ({ query }) => db.write((tx) => removeDataSet(tx, query.folder)),
  );
}
