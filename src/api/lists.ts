import type { FastifyRequest } from 'fastify';
import type { SelectQueryBuilder } from 'kysely';
import { type Listed, listPage } from '../control/lists/listing.js';
import type { Actor } from '../control/users/users.js';
import { type ListQuery, listQuerySchema } from '../model/records/listing.js';
import { pageRecord } from '../model/records/records.js';
import type { Database } from '../store/database.js';
import type { Tables } from '../store/tables.js';
import type { App } from './app.js';
import { actorOf } from './auth.js';

interface ListRoute<Table extends keyof Tables, Item> extends Omit<Listed<Tables[Table], Item>, 'view' | 'search'> {
  tags: string[];
  visible(actor: Actor, query: ListQuery): SelectQueryBuilder<Tables, Table, object>;
  view(rows: Tables[Table][], request: FastifyRequest & { query: ListQuery }): Item[] | Promise<Item[]>;
}

/** Every list takes the same parameters and comes in the same envelope. */
export function listRoute<Table extends keyof Tables, Item extends object>(
  app: App,
  db: Database,
  path: string,
  route: ListRoute<Table, Item>,
): void {
  const { tags, kind, record, visible, view } = route;
  const summary = `List ${path.split('/').at(-1)?.replaceAll('_', ' ')}`;
  app.get(
    path,
    { schema: { tags, summary, querystring: listQuerySchema, response: { 200: pageRecord(record) } } },
    async (request) => {
      const page = await listPage(db, visible(actorOf(request), request.query), request.query, {
        kind,
        record,
        view: (rows) => view(rows, request),
        search: (query) => db.search(actorOf(request).uuid, query),
      });
      return page as never;
    },
  );
}
