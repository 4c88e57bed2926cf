import { buffer } from 'node:stream/consumers';
import { fileSize } from '../../model/collections/tree.js';
import { HASH_PATTERN, isUuid, systemUuid } from '../../model/ids.js';
import { readImageArchive } from '../../model/images/archive.js';
import { type Image, withTag } from '../../model/images/image.js';
import { isImageId } from '../../model/images/inspection.js';
import type { PushedImage } from '../../model/records/records.js';
import { forbidden, invalid, messageOf, Refusal } from '../../model/refusal.js';
import { later } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import { type Content, saveContent } from '../../store/manifests.js';
import type { Store } from '../../store/store.js';
import type { CollectionRow } from '../../store/tables.js';
import { treeOf } from '../../store/trees.js';
import { holdersOf } from '../runners/contents.js';
import { hasMixedPlatforms } from '../runners/platforms.js';
import type { Actor } from '../users/users.js';
import { IMAGE_HASH, IMAGE_TAG, mayReadContent, visibleCollections, visibleLinks } from '../users/visibility.js';
import { addCollection, readableHash } from './collections.js';
import { addLink } from './links.js';

/**
 * Either the image, perhaps with a runner that has it, or `obstacle` when a runner has to look it up. `obstacle` holds
 * the local Docker's error, if there was one.
 */
export type FoundImage = { image: Image; runner?: string } | { obstacle: string | undefined };

const fullId = (id: string) => id.replace(/^(sha256:)?/, 'sha256:');

export const namesCollection = (name: string) => HASH_PATTERN.test(name) || isUuid(name, 'collection');

/**
 * Resolves an image name on the control host: first among the user's pushed images, then the site's tarballs, then the
 * local Docker.
 */
export async function findImage(store: Store, owner: Actor, name: string): Promise<FoundImage> {
  try {
    const hash = await collectionOf(store.db, owner, name);
    const image = hash && (await imageIn(store, hash));
    // A user can put any image id in a link, so check the id against the archive.
    if (image && !(isImageId(name) && image.id !== fullId(name))) return { image };
    const tarball = await store.sources.findTarball?.(name);
    if (tarball) return { image: tarball };
  } catch (error) {
    throw error instanceof Refusal ? invalid(`container_image: ${error.message}`) : error;
  }
  const { localImages } = store.sources;
  // Among several platforms, the name is resolved by a runner that can hold the job.
  if (localImages && (await hasMixedPlatforms(store.db))) return { obstacle: undefined };
  try {
    const image = await localImages?.find(name);
    return image && localImages ? { image, runner: localImages.runner } : { obstacle: undefined };
  } catch (error) {
    return { obstacle: messageOf(error) };
  }
}

async function collectionOf(db: Reader, owner: Actor, name: string): Promise<string | undefined> {
  if (namesCollection(name)) return readableHash(db, owner, name, 'any');
  const [linkClass, linkName] = isImageId(name) ? [IMAGE_HASH, fullId(name)] : [IMAGE_TAG, withTag(name)];
  if (isImageId(name)) {
    const holders = await db.sql
      .selectFrom('images')
      .select('portable_data_hash')
      .where('image_id', '=', linkName)
      .execute();
    for (const { portable_data_hash: hash } of holders)
      if (await mayReadContent(db, owner, hash, 'hidden')) return hash;
  }
  const links = await visibleLinks(db, owner)
    .select(['head_uuid', 'owner_uuid'])
    .where('link_class', '=', linkClass)
    .where('name', '=', linkName)
    .orderBy('created_at', 'desc')
    .execute();
  const isOwn = (link: (typeof links)[number]) => Number(link.owner_uuid === owner.uuid);
  for (const { head_uuid } of links.sort((a, b) => isOwn(b) - isOwn(a))) {
    const head = await visibleCollections(db, owner)
      .select('portable_data_hash')
      .where('uuid', '=', head_uuid)
      .executeTakeFirst();
    if (head) return head.portable_data_hash;
  }
  return undefined;
}

/** The image that a collection holds. Its id comes from its bytes, never from a name that a user gave it. */
export async function imageIn({ db, blocks }: Store, hash: string): Promise<Image> {
  const known = await db.sql
    .selectFrom('images')
    .select('resolved_image')
    .where('portable_data_hash', '=', hash)
    .executeTakeFirst();
  if (known) return known.resolved_image;

  const [file, other] = (await treeOf(db, hash)).files;
  if (!file || other) throw invalid(`collection ${hash} is not an image: it has to hold one file, from "docker save"`);
  const [path, segments] = file;
  const archive = {
    size: fileSize(segments),
    read: (at: number, length: number) => buffer(blocks.readRange(segments, at, length)),
  };
  const { image } = await readImageArchive(archive, { kind: 'collection', portable_data_hash: hash, path: `/${path}` });
  await db.write((tx) =>
    tx.sql
      .insertInto('images')
      .values({ portable_data_hash: hash, image_id: image.id, resolved_image: image })
      .onConflict((conflict) => conflict.doNothing())
      .execute(),
  );
  return image;
}

/**
 * Adds the archive that another runner has exported, if there is one, as a source from which a runner can load the
 * image.
 */
export async function obtainable(db: Reader, image: Image): Promise<Image> {
  const exported = await db.sql
    .selectFrom('exported_images')
    .innerJoin('images', 'images.portable_data_hash', 'exported_images.portable_data_hash')
    .select('resolved_image')
    .where('exported_images.image_id', '=', image.id)
    .executeTakeFirst();
  return exported ? { ...image, archived: exported.resolved_image } : image;
}

/** Keeps an archive that a runner has made of one of its images, for as long as runners keep unused images. */
export async function saveExport(store: Store, runnerUuid: string, imageId: string, content: Content): Promise<void> {
  const { db } = store;
  const { portable_data_hash } = content;
  await db.write(async (tx) => {
    await saveContent(tx, content, runnerUuid);
    const expiry = later(tx.now(), tx.policy.imageKeepMs);
    await addCollection(tx, { uuid: systemUuid(tx.clusterId) }, portable_data_hash, {
      name: `Image ${imageId}`,
      trash_at: expiry,
      delete_at: expiry,
    });
  });
  await imageIn(store, portable_data_hash);
  await db.write((tx) =>
    tx.sql
      .insertInto('exported_images')
      .values({ image_id: imageId, portable_data_hash })
      .onConflict((conflict) => conflict.doNothing())
      .execute(),
  );
}

/** Gives a name of the actor's own to the image in a collection, as `arv-keepdocker` does. */
export async function nameImage(
  tx: Writer,
  actor: Actor,
  head: CollectionRow,
  id: string,
  tag: string,
): Promise<PushedImage> {
  const [name, link] = [withTag(tag), { head_uuid: head.uuid, tail_uuid: null, properties: {} }];
  await addLink(tx, actor, { ...link, link_class: IMAGE_HASH, name: id });
  const { created_at } = await addLink(tx, actor, { ...link, link_class: IMAGE_TAG, name });
  return { name, id, collection_uuid: head.uuid, size: head.file_size_total, created_at };
}

export async function isExported(db: Reader, imageId: string): Promise<boolean> {
  const found = db.sql.selectFrom('exported_images').select('image_id').where('image_id', '=', imageId);
  return (await found.executeTakeFirst()) !== undefined;
}

/** A runner may upload the archive of an image that it is known to have, or of a workspace's snapshot. */
export async function checkMayExport(db: Reader, runnerName: string, id: string): Promise<void> {
  // No runner holds a new snapshot yet, so its archive cannot replace another runner's image.
  const holders = await holdersOf(db, [id]);
  const isSnapshot =
    holders.length === 0 &&
    (await db.sql.selectFrom('workspaces').select('uuid').where('runner', '=', runnerName).executeTakeFirst());
  if (!isSnapshot && !holders.some(({ runner }) => runner === runnerName))
    throw forbidden(`this runner is not known to have ${id}`);
}

const MAX_LISTED = 1000;

/** The image names that the actor can use. The actor's own name hides an admin's, and a newer one hides an older. */
export async function listImages(store: Store, actor: Actor): Promise<PushedImage[]> {
  const { db } = store;
  const links = await visibleLinks(db, actor)
    .selectAll()
    .where('link_class', '=', IMAGE_TAG)
    .orderBy('created_at', 'desc')
    .limit(MAX_LISTED)
    .execute();
  const items = new Map<string, PushedImage>();
  for (const { name, head_uuid, created_at } of links.sort(
    (a, b) => Number(b.owner_uuid === actor.uuid) - Number(a.owner_uuid === actor.uuid),
  )) {
    const head =
      name &&
      !items.has(name) &&
      (await visibleCollections(db, actor).selectAll().where('uuid', '=', head_uuid).executeTakeFirst());
    if (!head) continue;
    const id = await imageIn(store, head.portable_data_hash).then(
      ({ id }) => id,
      () => null,
    );
    items.set(name, { name, id, collection_uuid: head.uuid, size: head.file_size_total, created_at });
  }
  return [...items.values()];
}
