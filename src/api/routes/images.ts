import { z } from 'zod';
import { getCollection } from '../../control/collections/collections.js';
import { removeImage } from '../../control/collections/image-removal.js';
import { findImage, imageIn, listImages, nameImage } from '../../control/collections/images.js';
import { type Image, imageName } from '../../model/images/image.js';
import { pushedImageRecord as pushedImage } from '../../model/records/records.js';
import { removedImageRecord } from '../../model/records/storage.js';
import { uuid } from '../../model/requests/mounts.js';
import { flag } from '../../model/validation.js';
import type { Store } from '../../store/store.js';
import type { App } from '../app.js';
import { actorOf } from '../auth.js';

const BASE = '/berth/v1/images';

/** Images that users have pushed. They are collections and links, as `arv-keepdocker` makes them. */
export function imageRoutes(app: App, store: Store): void {
  const { db } = store;
  const tags = ['Images'];

  app.get(
    BASE,
    {
      schema: {
        tags,
        summary: 'List the names that you can use',
        response: { 200: z.object({ items: z.array(pushedImage) }) },
      },
    },
    async (request) => ({ items: await listImages(store, actorOf(request)) }),
  );

  app.get(
    `${BASE}/resolve`,
    {
      schema: {
        tags,
        summary: 'What a name means to you, as far as the control host knows',
        querystring: z.object({ name: imageName }),
      },
    },
    async (request): Promise<{ image: Image | null }> => {
      const found = await findImage(store, actorOf(request), request.query.name);
      return { image: 'image' in found ? found.image : null };
    },
  );

  app.post(
    BASE,
    {
      schema: {
        tags,
        summary: 'Give a name of your own to the image in a collection',
        body: z.strictObject({ name: imageName, collection_uuid: uuid }),
        response: { 200: pushedImage },
      },
    },
    async (request) => {
      const actor = actorOf(request);
      const head = await getCollection(db, actor, request.body.collection_uuid);
      const { id } = await imageIn(store, head.portable_data_hash);
      return db.write((tx) => nameImage(tx, actor, head, id, request.body.name));
    },
  );

  app.delete(
    BASE,
    {
      schema: {
        tags,
        summary: 'Remove a name of your own, and put its images in the trash',
        querystring: z.object({
          name: imageName,
          now: flag.default(false).describe('Leave no time to bring them back.'),
        }),
        response: { 200: removedImageRecord },
      },
    },
    (request) => removeImage(db, actorOf(request), request.query.name, request.query.now),
  );
}
