import { z } from 'zod';
import { HASH_PATTERN } from '../../model/ids.js';
import { listQuerySchema } from '../../model/listing.js';
import { portableDataHash } from '../../model/mounts.js';
import { collectionRecord, pageRecord } from '../../model/records.js';
import { invalid } from '../../model/refusal.js';
import { labelFields } from '../../model/request.js';
import { flag, text } from '../../model/validation.js';
import {
  addCollection,
  collectionView,
  findTwin,
  getCollection,
  readableHash,
  updateCollection,
} from '../../store/collections.js';
import { listPage } from '../../store/listing.js';
import { getContent, saveContent, signedContent, signedManifest } from '../../store/manifests.js';
import type { Store } from '../../store/store.js';
import type { CollectionRow } from '../../store/tables.js';
import type { Actor } from '../../store/users.js';
import { visibleCollections } from '../../store/visibility.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';
import { unwrap } from '../bodies.js';

const BASE = '/arvados/v1/collections';

const labelsSchema = z.strictObject(labelFields).partial();
const newCollectionSchema = labelsSchema.extend({
  manifest_text: text.default('').describe('With the signed locators that storing its blocks gave.'),
  portable_data_hash: portableDataHash.optional().describe('If given, it must match the manifest.'),
});

export function collectionRoutes(app: App, { db, blocks }: Store): void {
  const tags = ['Collections'];
  const response = { 200: collectionRecord };
  const preValidation = unwrap('collection');

  async function withManifest(row: CollectionRow, actor: Actor) {
    return collectionView(row, signedManifest(await getContent(db, row.portable_data_hash), blocks.signer, actor.uuid));
  }

  app.post(
    BASE,
    {
      preValidation,
      schema: {
        tags,
        summary: 'Create a collection',
        querystring: z.object({
          if_absent: flag.default(false).describe('Return your collection of this name and content, if you have one.'),
        }),
        body: newCollectionSchema,
        response,
      },
    },
    async (request) => {
      const actor = actorOf(request);
      const { manifest_text, portable_data_hash: claimed, ...labels } = request.body;
      const content = signedContent(manifest_text, blocks.signer, actor.uuid);
      const hash = content.portable_data_hash;
      if (claimed && claimed !== hash) throw invalid(`portable_data_hash: the manifest's hash is ${hash}`);
      const row = await db.write(async (tx) => {
        await saveContent(tx, content);
        const twin = request.query.if_absent && (await findTwin(tx, actor.uuid, hash, labels.name ?? null));
        // Touched, because a name means the latest collection that was put under it.
        return twin ? updateCollection(tx, actor, twin, {}) : addCollection(tx, actor.uuid, hash, labels);
      });
      return withManifest(row, actor);
    },
  );

  app.get(
    BASE,
    {
      schema: {
        tags,
        summary: 'List collections',
        querystring: listQuerySchema,
        response: { 200: pageRecord(collectionRecord) },
      },
    },
    (request) =>
      listPage(visibleCollections(db, actorOf(request)), request.query, {
        kind: 'collection',
        record: collectionRecord,
        view: (rows) => rows.map((row) => collectionView(row)),
      }),
  );

  app.get(
    `${BASE}/:id`,
    {
      schema: {
        tags,
        summary: 'Read a collection by uuid, or just its content by portable data hash',
        params: z.object({ id: text }),
        response: { 200: collectionRecord.partial() },
      },
    },
    async (request) => {
      const actor = actorOf(request);
      const { id } = request.params;
      if (!HASH_PATTERN.test(id)) return withManifest(await getCollection(db, actor, id), actor);
      const content = await getContent(db, await readableHash(db, actor, id));
      return {
        ...content,
        kind: 'arvados#collection',
        uuid: id,
        manifest_text: signedManifest(content, blocks.signer, actor.uuid),
      };
    },
  );

  app.route({
    method: ['PUT', 'PATCH'],
    url: `${BASE}/:id`,
    preValidation,
    schema: {
      tags,
      summary: "Change a collection's labels",
      params: z.object({ id: text }),
      body: labelsSchema,
      response,
    },
    async handler(request) {
      const actor = actorOf(request);
      const row = await db.write(async (tx) =>
        updateCollection(tx, actor, await getCollection(tx, actor, request.params.id), request.body),
      );
      return withManifest(row, actor);
    },
  });
}
