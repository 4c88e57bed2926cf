import { type Attributes, parseTree } from '../model/collections/attributes.js';
import { bareLocator, blockHash, blockSize, type LocatorSigner } from '../model/collections/locator.js';
import { BLOCKS_GONE, locatorsOf, mapLocators, portableDataHash } from '../model/collections/manifest.js';
import { treeSize } from '../model/collections/tree.js';
import { forbidden, invalid, notFound } from '../model/refusal.js';
import { linkDamage } from './damage.js';
import { inBatches, type Reader, type Writer } from './database.js';
import type { Tables } from './tables.js';

export type Content = Tables['manifests'];

/** Checks a manifest that a caller has sent. The locators' signatures prove that the caller may read every block. */
export function signedContent(
  manifest: string,
  signer: LocatorSigner,
  senderUuid: string,
  attributes?: Attributes,
): Content {
  const content = contentOf(manifest, attributes);
  const unsigned = [...locatorsOf(manifest)].find((locator) => !signer.permits(locator, senderUuid));
  if (unsigned) throw forbidden(`manifest_text: block ${bareLocator(unsigned)} is not signed for you`);
  return content;
}

export function signedManifest({ manifest_text }: Content, signer: LocatorSigner, readerUuid: string): string {
  return mapLocators(manifest_text, (locator) => signer.sign(locator, readerUuid));
}

/**
 * Parses a manifest and computes its hash and sizes. This is the slow part of storing a manifest, so call it outside
 * the transaction. It also checks that the attributes fit the manifest.
 */
export function contentOf(manifest: string, attributes?: Attributes): Content {
  const tree = parseTree(manifest, attributes);
  return {
    portable_data_hash: portableDataHash(manifest),
    manifest_text: mapLocators(manifest, bareLocator),
    file_count: tree.files.size,
    file_size_total: treeSize(tree),
  };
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
  for (const hashes of inBatches([...blockHashesOf(content.manifest_text)])) {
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
