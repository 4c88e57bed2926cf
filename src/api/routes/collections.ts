import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import {
  attributesHashOf,
  type CollectionFields,
  collectionView,
  getCollection,
  readableHash,
  updateCollection,
} from '../../control/collections/collections.js';
import { createCollection, editCollection } from '../../control/collections/edit.js';
import { withinStorageLimit } from '../../control/sharing/storage-limit.js';
import type { Actor } from '../../control/users/users.js';
import { visibleCollections } from '../../control/users/visibility.js';
import { type Attributes, hashOfAttributes } from '../../model/collections/attributes.js';
import { attributesSchema } from '../../model/collections/attributes-schema.js';
import { blockSize } from '../../model/collections/locator.js';
import { HASH_PATTERN } from '../../model/ids.js';
import { collectionRecord } from '../../model/records/records.js';
import { invalid } from '../../model/refusal.js';
import { portableDataHash, uuid } from '../../model/requests/mounts.js';
import { labelFields, storageClasses } from '../../model/requests/request.js';
import { formatSize, MIB } from '../../model/units.js';
import { flag, text, time } from '../../model/validation.js';
import { getAttributes } from '../../store/attributes.js';
import type { Writer } from '../../store/database.js';
import { type Content, getContent, signedContent, signedManifest } from '../../store/manifests.js';
import type { Store } from '../../store/store.js';
import type { CollectionRow } from '../../store/tables.js';
import { TimeSlice } from '../../streams/time-slices.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';
import { dropEchoes, unwrap } from '../bodies.js';
import { listRoute } from '../lists.js';

const BASE = '/arvados/v1/collections';
const MAX_LISTED_MANIFESTS = 128 * MIB;

/** Arvados's clients also write times with no zone, and mean UTC. */
const utcTime = z
  .preprocess((value) => (typeof value === 'string' && /T[\d:.]+$/.test(value) ? `${value}Z` : value), time)
  .nullable();

const bodySchema = z
  .strictObject({
    ...labelFields,
    manifest_text: text.describe('With the signed locators that storing its blocks gave.'),
    portable_data_hash: portableDataHash.describe('If given, it must match the manifest.'),
    attributes: attributesSchema.describe('Links and executable files. They go with `manifest_text`.'),
    owner_uuid: uuid.nullable(),
    trash_at: utcTime,
    delete_at: utcTime,
    replication_desired: z.int().min(1).max(1, 'Berth keeps one copy').nullable(),
    storage_classes_desired: storageClasses.nullable(),
    preserve_version: z.literal(false, { error: 'Berth keeps no earlier versions' }),
  })
  .partial();

export function collectionRoutes(app: App, { db, blocks }: Store): void {
  const tags = ['Collections'];
  const params = z.object({ id: text });
  const response = { 200: collectionRecord };
  const uniqueName = {
    ensure_unique_name: flag.default(false).describe('Add the time to a name that you already use.'),
  };
  const current = (request: FastifyRequest) =>
    getCollection(db, actorOf(request), (request.params as { id: string }).id, 'restorable');

  const change = <T>(actor: Actor, work: (tx: Writer) => Promise<T>) =>
    db.write((tx) => withinStorageLimit(tx, actor, () => work(tx)));

  async function withManifest(row: CollectionRow, actor: Actor) {
    return collectionView(
      db,
      row,
      await signedManifest(await getContent(db, row.portable_data_hash), blocks.signer, actor.uuid),
      await getAttributes(db, row.portable_data_hash, row.attributes_hash),
    );
  }

  async function contentIn(
    manifest: string,
    claimed: string | undefined,
    actor: Actor,
    attributes?: Attributes,
  ): Promise<Content> {
    const content = await signedContent(manifest, blocks.signer, actor.uuid, attributes);
    if (claimed && claimed !== content.portable_data_hash)
      throw invalid(`portable_data_hash: the manifest's hash is ${content.portable_data_hash}`);
    return content;
  }

  app.post(
    BASE,
    {
      preValidation: unwrap('collection'),
      schema: {
        tags,
        summary: 'Create a collection',
        querystring: z.object({
          ...uniqueName,
          if_absent: flag.default(false).describe('Return your collection of this name and content, if you have one.'),
        }),
        body: bodySchema,
        response,
      },
    },
    async (request) => {
      const { body, query } = request;
      const actor = actorOf(request);
      const content = await contentIn(body.manifest_text ?? '', body.portable_data_hash, actor, body.attributes);
      const how = { uniqueName: query.ensure_unique_name, ifAbsent: query.if_absent };
      const row = await change(actor, (tx) => createCollection(tx, actor, body, content, how));
      return withManifest(row, actor);
    },
  );

  listRoute(app, db, BASE, {
    tags,
    kind: 'collection',
    record: collectionRecord,
    visible: (actor, query) => visibleCollections(db, actor, query.include_trash ? 'restorable' : 'hidden'),
    async view(rows, request) {
      if (!request.query.select?.includes('manifest_text')) return rows.map((row) => collectionView(db, row));
      // A portable data hash ends with its manifest's size.
      const sizes = rows.map(({ portable_data_hash }) => blockSize(portable_data_hash));
      if (rows.length > 1 && sizes.reduce((total, size) => total + size, 0) > MAX_LISTED_MANIFESTS)
        throw invalid(
          `limit: the manifests of this page are over the limit of ${formatSize(MAX_LISTED_MANIFESTS)}; ask for fewer`,
        );
      const slice = new TimeSlice();
      const items = [];
      for (const row of rows) {
        await slice.yieldIfOver();
        items.push(await withManifest(row, actorOf(request)));
      }
      return items;
    },
  });

  app.get(
    `${BASE}/:id`,
    {
      schema: {
        tags,
        summary: 'Read a collection by uuid, or just its content by portable data hash',
        params,
        querystring: z.object({ include_trash: flag.default(false) }),
        response: { 200: collectionRecord.partial() },
      },
    },
    async (request) => {
      const actor = actorOf(request);
      const { id } = request.params;
      if (!HASH_PATTERN.test(id))
        return withManifest(
          await getCollection(db, actor, id, request.query.include_trash ? 'restorable' : 'hidden'),
          actor,
        );
      const content = await getContent(db, await readableHash(db, actor, id));
      const manifest_text = await signedManifest(content, blocks.signer, actor.uuid);
      const attributes_hash = await attributesHashOf(db, actor, id);
      const attributes = await getAttributes(db, id, attributes_hash);
      return {
        ...content,
        kind: 'arvados#collection',
        uuid: id,
        manifest_text,
        attributes,
        attributes_hash,
        trash_at: null,
      };
    },
  );

  app.route({
    method: ['PUT', 'PATCH'],
    url: `${BASE}/:id`,
    preValidation: [
      unwrap('collection'),
      dropEchoes(collectionRecord, bodySchema, async (request) => collectionView(db, await current(request))),
    ],
    schema: {
      tags,
      summary: 'Change a collection',
      params,
      querystring: z.object(uniqueName),
      body: bodySchema,
      response,
    },
    async handler(request) {
      const { body, query } = request;
      const actor = actorOf(request);
      const before = await current(request);
      // A client may echo the old hash along with a new manifest. That hash is not checked against the manifest.
      const claimed = body.portable_data_hash === before.portable_data_hash ? undefined : body.portable_data_hash;
      if (claimed && body.manifest_text === undefined) throw invalid('portable_data_hash: follows from manifest_text');
      // Echoed attributes describe the old manifest.
      const isEcho = before.attributes_hash === hashOfAttributes(body.attributes);
      const attributes = isEcho ? undefined : body.attributes;
      if (attributes && body.manifest_text === undefined) throw invalid('attributes: must come with manifest_text');
      const content =
        body.manifest_text === undefined ? undefined : await contentIn(body.manifest_text, claimed, actor, attributes);
      const how = { uniqueName: query.ensure_unique_name };
      const row = await change(actor, (tx) => editCollection(tx, actor, before, { ...body, attributes }, content, how));
      return withManifest(row, actor);
    },
  });

  const setTrash = (request: FastifyRequest & { params: { id: string } }, fields: (now: string) => CollectionFields) =>
    change(actorOf(request), async (tx) => {
      const row = await getCollection(tx, actorOf(request), request.params.id, 'restorable');
      return collectionView(tx, await updateCollection(tx, actorOf(request), row, fields(tx.now())));
    });
  const trash = {
    tags,
    summary: 'Put a collection in the trash',
    params,
    querystring: z.object({ now: flag.default(false).describe('Leave no time to bring it back.') }),
    response,
  };
  for (const [method, url] of [
    ['DELETE', `${BASE}/:id`],
    ['POST', `${BASE}/:id/trash`],
  ] as const) {
    app.route({
      method,
      url,
      schema: trash,
      handler: (request) =>
        setTrash(request, (now) => ({ trash_at: now, ...(request.query.now && { delete_at: now }) })),
    });
  }
  app.post(
    `${BASE}/:id/untrash`,
    { schema: { tags, summary: 'Bring a collection back', params, response } },
    (request) => setTrash(request, () => ({ trash_at: null })),
  );
}
