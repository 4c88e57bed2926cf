import { z } from 'zod';
import {
  addGroup,
  addLink,
  getLink,
  getVisibleGroup,
  linkView,
  membersOf,
  removeLink,
  setGrant,
} from '../../control/collections/links.js';
import { setMembership } from '../../control/users/membership.js';
import { visibleGroups, visibleLinks } from '../../control/users/visibility.js';
import { groupRecord, linkRecord, publicFields } from '../../model/records/records.js';
import { invalid } from '../../model/refusal.js';
import { uuid } from '../../model/requests/mounts.js';
import { properties } from '../../model/requests/request.js';
import { plainName, text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { GroupRow } from '../../store/tables.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';
import { unwrap } from '../bodies.js';
import { listRoute } from '../lists.js';

const LINKS = '/arvados/v1/links';
const GROUPS = '/arvados/v1/groups';

const linkSchema = z.strictObject({
  link_class: text.min(1).max(255),
  name: text.max(1024).nullable().default(null),
  tail_uuid: uuid.nullable().default(null),
  head_uuid: uuid.nullable().default(null),
  properties: properties.default({}),
  owner_uuid: uuid.nullish(),
});

/** Links, and the groups and shares that are made of them. */
export function linkRoutes(app: App, { db }: Store): void {
  const tags = ['Sharing'];
  const params = z.object({ uuid: text });
  const response = { 200: linkRecord };

  listRoute(app, db, LINKS, {
    tags,
    kind: 'link',
    record: linkRecord,
    visible: (actor) => visibleLinks(db, actor),
    view: (rows) => rows.map(linkView),
  });

  app.post(
    LINKS,
    { preValidation: unwrap('link'), schema: { tags, summary: 'Create a link', body: linkSchema, response } },
    async (request) => {
      const actor = actorOf(request);
      const { owner_uuid, ...fields } = request.body;
      if (owner_uuid && owner_uuid !== actor.uuid) throw invalid('owner_uuid: a link belongs to the user who makes it');
      return linkView(await db.write((tx) => addLink(tx, actor, fields)));
    },
  );

  app.get(`${LINKS}/:uuid`, { schema: { tags, summary: 'Read a link', params, response } }, async (request) =>
    linkView(await getLink(db, actorOf(request), request.params.uuid)),
  );

  app.delete(`${LINKS}/:uuid`, { schema: { tags, summary: 'Remove a link', params, response } }, async (request) =>
    linkView(await db.write((tx) => removeLink(tx, actorOf(request), request.params.uuid))),
  );

  const groupView = async (row: GroupRow) => ({
    ...publicFields(groupRecord, { ...row, kind: 'arvados#group' }),
    members: (await membersOf(db, row.uuid)).map(({ username }) => username),
  });

  listRoute(app, db, GROUPS, {
    tags,
    kind: 'group',
    record: groupRecord,
    visible: (actor) => visibleGroups(db, actor),
    view: (rows) => Promise.all(rows.map(groupView)),
  });

  app.post(
    GROUPS,
    {
      config: { access: 'admin' },
      preValidation: unwrap('group'),
      schema: {
        tags,
        summary: 'Create a group of users',
        body: z.strictObject({
          name: plainName,
          group_class: z.literal('role', { error: 'Berth has no projects, only groups of class "role"' }).optional(),
        }),
        response: { 200: groupRecord },
      },
    },
    async (request) => groupView(await db.write((tx) => addGroup(tx, actorOf(request), request.body.name))),
  );

  app.get(
    `${GROUPS}/:uuid`,
    { schema: { tags, summary: 'Read a group', params, response: { 200: groupRecord } } },
    async (request) => groupView(await getVisibleGroup(db, actorOf(request), request.params.uuid)),
  );

  app.route({
    method: ['PUT', 'DELETE'],
    url: '/berth/v1/collections/:uuid/readers/:name',
    schema: {
      tags,
      summary: 'Share a collection with a user or a group, or stop sharing it',
      params: params.extend({ name: text }),
    },
    async handler(request) {
      const shared = request.method === 'PUT';
      await db.write((tx) => setGrant(tx, actorOf(request), request.params.uuid, request.params.name, shared));
      return { shared };
    },
  });

  app.route({
    method: ['PUT', 'DELETE'],
    url: '/berth/v1/groups/:group/members/:name',
    config: { access: 'admin' },
    schema: {
      tags,
      summary: 'Add a user to a group, which is made if need be, or take one out',
      params: z.object({ group: plainName, name: text }),
    },
    async handler(request) {
      const { group: name, name: username } = request.params;
      const joins = request.method === 'PUT';
      return groupView(await db.write((tx) => setMembership(tx, actorOf(request), name, username, joins)));
    },
  });
}
