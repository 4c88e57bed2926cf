import { createHash } from 'node:crypto';
import { type Attributes, treeInSteps } from '../model/collections/attributes.js';
import { bareLocator, blockHash, blockSize, type LocatorSigner } from '../model/collections/locator.js';
import { BLOCKS_GONE, locatorsOf, mapLocators, NEW_MANIFEST_LIMITS, piecesOf } from '../model/collections/manifest.js';
import { fileSize } from '../model/collections/tree.js';
import { forbidden, invalid, notFound } from '../model/refusal.js';
import { atOnce, inSlices, type Steps, TimeSlice } from '../streams/time-slices.js';
import { linkDamage } from './damage.js';
import { inBatches, type Reader, type Writer } from './database.js';
import type { Tables } from './tables.js';

export type Content = Tables['manifests'];

/** The blocks of content that was just checked, so that they need not be found again under the write lock. */
const knownBlocks = new WeakMap<Content, Set<string>>();

/** Checks a manifest that a caller has sent. The locators' signatures prove that the caller may read every block. */
export function signedContent(
  manifest: string,
  signer: LocatorSigner,
  senderUuid: string,
  attributes?: Attributes,
): Promise<Content> {
  return inSlices(
    contentInSteps(manifest, attributes, (locator) => {
      if (!signer.permits(locator, senderUuid))
        throw forbidden(`manifest_text: block ${bareLocator(locator)} is not signed for you`);
    }),
  );
}

export async function signedManifest(content: Content, signer: LocatorSigner, readerUuid: string): Promise<string> {
  const slice = new TimeSlice();
  let signed = '';
  for (const piece of piecesOf(content.manifest_text)) {
    await slice.yieldIfOver();
    signed += mapLocators(piece, (locator) => signer.sign(locator, readerUuid));
  }
  return signed;
}

/** For a small manifest of Berth's own. */
export function contentOf(manifest: string, attributes?: Attributes): Content {
  return atOnce(contentInSteps(manifest, attributes, () => {}));
}

/**
 * Parses a manifest and computes its hash and sizes. This is the slow part of storing a manifest, so it is done outside
 * the transaction. It also checks that the attributes fit the manifest.
 */
function* contentInSteps(
  manifest: string,
  attributes: Attributes | undefined,
  checkLocator: (locator: string) => void,
): Steps<Content> {
  const { files } = yield* treeInSteps(manifest, attributes, NEW_MANIFEST_LIMITS);
  let file_size_total = 0;
  for (const segments of files.values()) {
    file_size_total += fileSize(segments);
    yield;
  }
  const [md5, blocks] = [createHash('md5'), new Set<string>()];
  let [manifest_text, bytes] = ['', 0];
  for (const piece of piecesOf(manifest)) {
    for (const locator of locatorsOf(piece)) checkLocator(locator);
    for (const hash of blockHashesOf(piece)) blocks.add(hash);
    const bare = mapLocators(piece, bareLocator);
    md5.update(bare);
    bytes += Buffer.byteLength(bare);
    manifest_text += bare;
    yield;
  }
  const portable_data_hash = `${md5.digest('hex')}+${bytes}`;
  const content = { portable_data_hash, manifest_text, file_count: files.size, file_size_total };
  knownBlocks.set(content, blocks);
  return content;
}

/**
 * Stores a manifest. From now on the manifest protects its blocks from garbage collection, in place of `senderUuid`'s
 * pending upload.
 */
export async function saveContent(tx: Writer, content: Content, senderUuid: string): Promise<void> {
  const stored = await findContent(tx, content.portable_data_hash);
  if (stored && stored.manifest_text !== content.manifest_text) {
    throw invalid(`MD5 collision: a different manifest with the hash ${content.portable_data_hash} is already stored`);
  }
  if (!stored) await tx.sql.insertInto('manifests').values(content).execute();
  for (const hashes of inBatches([...(knownBlocks.get(content) ?? blockHashesOf(content.manifest_text))])) {
    // Check that the blocks exist, since a signature can outlive its block. Updating `stored_at` also stops a running
    // garbage collection from deleting them.
    const touched = await tx.sql
      .updateTable('blocks')
      .set({ stored_at: tx.now() })
      .where('md5', 'in', hashes)
      .executeTakeFirstOrThrow();
    if (Number(touched.numUpdatedRows) < hashes.length) throw invalid(BLOCKS_GONE);
    await linkDamage(tx, content.portable_data_hash, hashes);
    await tx.sql
      .updateTable('block_senders')
      .set({ loose_since: null })
      .where('sender_uuid', '=', senderUuid)
      .where('md5', 'in', hashes)
      .execute();
  }
}

export function blockHashesOf(manifest: string): Set<string> {
  return new Set([...locatorsOf(manifest)].filter((locator) => blockSize(locator) > 0).map(blockHash));
}

export function findContent(db: Reader, hash: string): Promise<Content | undefined> {
  return db.sql.selectFrom('manifests').selectAll().where('portable_data_hash', '=', hash).executeTakeFirst();
}

export async function getContent(db: Reader, hash: string): Promise<Content> {
  const content = await findContent(db, hash);
  if (!content) throw notFound(`there is no collection ${hash}`);
  return content;
}

export async function hasContent(db: Reader, hash: string): Promise<boolean> {
  const found = db.sql.selectFrom('manifests').select('portable_data_hash').where('portable_data_hash', '=', hash);
  return (await found.executeTakeFirst()) !== undefined;
}
