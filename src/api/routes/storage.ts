import { z } from 'zod';
import { checkStorage } from '../../control/collections/check.js';
import { collectionView } from '../../control/collections/collections.js';
import { pin, unpin } from '../../control/collections/pins.js';
import { type PurgeScope, purge } from '../../control/collections/purge.js';
import { discardUploads } from '../../control/collections/uploads.js';
import { storageUsageOf } from '../../control/sharing/storage-usage.js';
import { getUser } from '../../control/users/users.js';
import { collectionRecord } from '../../model/records/records.js';
import { checkRecord, purgeRecord, storageUseRecord } from '../../model/records/storage.js';
import { invalid } from '../../model/refusal.js';
import { uuid } from '../../model/requests/mounts.js';
import { usageQuerySchema } from '../../model/sharing/usage.js';
import { text } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import { type App, whileConnected } from '../app.js';
import { actorOf } from '../auth.js';

const BASE = '/berth/v1';

const purgeSchema = z.strictObject({
  trash: z.literal(true).optional().describe("Everybody's trash."),
  collection_uuid: uuid.optional(),
  user: text.min(1).max(255).optional().describe("All of this user's collections."),
  dry_run: z.boolean().default(false),
});

export function storageRoutes(app: App, store: Store): void {
  const { db } = store;
  const tags = ['Storage'];
  const config = { access: 'admin' } as const;

  app.get(
    `${BASE}/usage/storage`,
    {
      schema: {
        tags,
        summary: 'The bytes that are stored',
        querystring: usageQuerySchema.pick({ by: true }),
        response: { 200: z.object({ items: z.array(storageUseRecord) }) },
      },
    },
    async (request) => ({ items: await storageUsageOf(db, actorOf(request), request.query.by) }),
  );

  for (const [method, change, summary] of [
    ['PUT', pin, 'Keep a collection until it is removed'],
    ['DELETE', unpin, "Give a collection its owner's output_lifetime"],
  ] as const) {
    app.route({
      method,
      url: `${BASE}/collections/:uuid/pin`,
      schema: { tags, summary, params: z.object({ uuid }), response: { 200: collectionRecord } },
      handler: async (request) =>
        collectionView(db, await db.write((tx) => change(tx, actorOf(request), request.params.uuid))),
    });
  }

  app.delete(
    `${BASE}/uploads`,
    { schema: { tags, summary: 'Give up your unfinished uploads', response: { 200: z.object({ bytes: z.int() }) } } },
    async (request) => ({ bytes: await discardUploads(db, actorOf(request).uuid) }),
  );

  app.post(
    `${BASE}/storage/check`,
    {
      config,
      schema: { tags, summary: 'Read everything stored, and name what is damaged', response: { 200: checkRecord } },
    },
    (_request, reply) => checkStorage(store, whileConnected(reply)),
  );

  async function scopeOf({ trash, collection_uuid, user }: z.output<typeof purgeSchema>): Promise<PurgeScope> {
    if ([trash, collection_uuid, user].filter(Boolean).length !== 1)
      throw invalid('give exactly one of trash, collection_uuid and user');
    if (user) return { owner_uuid: (await getUser(db, user)).uuid };
    return collection_uuid ? { collection_uuid } : { trash: true };
  }

  app.post(
    `${BASE}/purge`,
    {
      config,
      schema: {
        tags,
        summary: 'Delete collections for good, and free their blocks',
        body: purgeSchema,
        response: { 200: purgeRecord },
      },
    },
    async (request) => purge(store, actorOf(request).username, await scopeOf(request.body), request.body.dry_run),
  );
}
