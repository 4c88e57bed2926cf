import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, open, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { blockHash, blockSize, LocatorSigner, MAX_BLOCK_SIZE } from '../model/collections/locator.js';
import type { Segment } from '../model/collections/tree.js';
import { isUuid, systemUuid } from '../model/ids.js';
import type { BlockProblem } from '../model/records/storage.js';
import { hasCode, ignoreMissing, invalid, notFound, Refusal } from '../model/refusal.js';
import { MIB } from '../model/units.js';
import { blockPath, problemFrom } from './block-files.js';
import { markDamaged, markSound, traceDamage } from './damage.js';
import type { Database, Reader } from './database.js';
import { digestsOf } from './digests.js';
import { type Purpose, Reserve } from './reserve.js';

type Bytes = AsyncIterable<Uint8Array>;

interface Digests {
  md5: string;
  sha256: string;
  size: number;
}

type ListedBlock = Digests & { problem: BlockProblem | null };

/** The digests that a block's sender declared. */
interface Claim {
  md5?: string;
  sha256?: string | undefined;
}

const ABANDONED_AFTER_MS = 3600_000;
/** A runner's own writes are not checked against the reserve, so they need room for many blocks beyond it. */
const ROOM_FOR_FILES = 64 * MAX_BLOCK_SIZE;

/**
 * Blocks are known by their MD5, as manifests require. The files are named by SHA-256, so that a block which
 * collides with another in MD5 can never replace it.
 */
export class BlockStore {
  readonly signer: LocatorSigner;
  readonly reserve: Reserve;

  private constructor(
    private readonly db: Database,
    private readonly folder: string,
  ) {
    this.signer = new LocatorSigner(db.signingKey, Date.now);
    this.reserve = new Reserve(folder, db.policy.diskReserve);
  }

  static async open(db: Database, folder: string): Promise<BlockStore> {
    await mkdir(join(folder, 'incoming'), { recursive: true });
    await removeAbandoned(join(folder, 'incoming'));
    return new BlockStore(db, folder);
  }

  /** Stores a block, and returns its locator once the block is durable. */
  async put(bytes: Bytes, senderUuid: string, claim: Claim = {}): Promise<string> {
    const partial = this.incoming(randomUUID());
    try {
      const admitted = withinLimits(bytes, this.reserve, this.purposeOf(senderUuid));
      await writeFile(partial, admitted, { flag: 'wx' });
      return await this.store(partial, senderUuid, claim);
    } catch (error) {
      await rm(partial, { force: true });
      throw error;
    }
  }

  /** Where a runner on this host may write a block for `putFile`. Null if the disk is nearly full. */
  async placeForFile(senderUuid: string): Promise<{ id: string; path: string } | null> {
    await removeAbandoned(this.incoming(''));
    const { free, size } = await this.reserve.measure();
    const id = randomUUID();
    return free - size < ROOM_FOR_FILES ? null : { id, path: this.incoming(`${senderUuid}.${id}`) };
  }

  /** Like `put`, for a block that the sender has written at its place. */
  async putFile(id: string, senderUuid: string, claim: Claim): Promise<string> {
    const partial = this.incoming(randomUUID());
    try {
      // The rename gives the file to one call, should a retry overlap it.
      await rename(this.incoming(`${senderUuid}.${id}`), partial).catch((error) => {
        throw hasCode(error, 'ENOENT') ? notFound(`no block has been written at the place ${id}`) : error;
      });
      return await this.store(partial, senderUuid, claim);
    } catch (error) {
      await rm(partial, { force: true });
      throw error;
    }
  }

  /** The locator of a block that this sender has uploaded before. Reveals nothing about other senders' blocks. */
  async sentBefore(sha256: string, senderUuid: string): Promise<string | undefined> {
    const block = await this.db.sql
      .selectFrom('blocks')
      .innerJoin('block_senders', 'block_senders.md5', 'blocks.md5')
      .select(['blocks.md5', 'size'])
      .where('sha256', '=', sha256)
      .where('sender_uuid', '=', senderUuid)
      .executeTakeFirst();
    if (!block) return undefined;
    const file = await stat(this.pathOf(sha256)).catch(ignoreMissing);
    if (file?.size !== block.size) return undefined;
    // The sender will skip the upload, so protect the block from garbage collection as if it had just been sent.
    const { numUpdatedRows } = await this.db.write((tx) =>
      tx.sql
        .updateTable('block_senders')
        .set({ loose_since: tx.now() })
        .where('md5', '=', block.md5)
        .where('sender_uuid', '=', senderUuid)
        .executeTakeFirstOrThrow(),
    );
    return numUpdatedRows > 0 ? `${block.md5}+${block.size}` : undefined;
  }

  /** Verifies the block's checksum, and returns the path of its file. The empty block has no file. */
  async soundFile(locator: string): Promise<{ path: string; crc32: string }> {
    const md5 = blockHash(locator);
    const block = await listedBlocks(this.db).where('blocks.md5', '=', md5).executeTakeFirst();
    if (block?.size !== blockSize(locator)) throw notFound(`there is no block ${md5}`);
    const found = await this.verify(block);
    if (found) return found;
    // Before the reply, so that a caller who then runs the job again does not get the same result.
    await traceDamage(this.db);
    throw notFound(
      `block ${md5} is damaged or missing on the server; put the same data again, or run its job again, to mend it`,
    );
  }

  /** Reads a block whole, and records whether it is damaged. Undefined if it is, or if it has just been deleted. */
  async verify(block: ListedBlock): Promise<{ path: string; crc32: string } | undefined> {
    const path = this.pathOf(block.sha256);
    const inodeOf = async () => (await stat(path).catch(ignoreMissing))?.ino;
    const inode = await inodeOf();
    const found = await digestsOf(path, ['sha256', 'crc32']).catch(problemFrom);
    if (typeof found !== 'string' && found.sha256 === block.sha256) {
      if (block.problem) await this.db.write((tx) => markSound(tx, block.md5));
      return { path, crc32: found.crc32 };
    }
    if (block.problem && inode === undefined) return undefined;
    const wasReplaced = await this.db.write(async (tx) => {
      if (!(await listedBlocks(tx).where('blocks.md5', '=', block.md5).executeTakeFirst())) return false;
      if ((await inodeOf()) !== inode) return true;
      // Move the damaged file aside, so that the next upload of the same data sends the block again and repairs it.
      await rename(path, `${path}.damaged`).catch(ignoreMissing);
      await markDamaged(tx, block.md5, typeof found === 'string' ? found : 'corrupt');
      return false;
    });
    return wasReplaced ? this.verify(block) : undefined;
  }

  /** Reads a byte range of a file in a collection. */
  async *readRange(
    segments: readonly Segment[],
    offset: number,
    length = Number.POSITIVE_INFINITY,
  ): AsyncGenerator<Uint8Array> {
    let start = 0;
    for (const segment of segments) {
      const from = Math.max(offset - start, 0);
      const to = Math.min(offset + length - start, segment.length);
      const range = { start: segment.offset + from, end: segment.offset + to - 1, highWaterMark: MIB };
      if (from < to) yield* createReadStream((await this.soundFile(segment.locator)).path, range);
      start += segment.length;
    }
  }

  /** Deletes a block's file. Call this in the transaction that deletes the block's row. */
  async removeFile(sha256: string): Promise<void> {
    await Promise.all(['', '.damaged'].map((suffix) => rm(this.pathOf(sha256) + suffix, { force: true })));
  }

  private incoming(name: string): string {
    return resolve(this.folder, 'incoming', name);
  }

  /** The digests are taken from the file, while the disk is still writing it. */
  private async store(partial: string, senderUuid: string, claim: Claim): Promise<string> {
    const { size } = await stat(partial);
    if (size > MAX_BLOCK_SIZE) throw tooLarge();
    const [, { md5, sha256 }] = await Promise.all([flush(partial), digestsOf(partial, ['md5', 'sha256'])]);
    if ((claim.md5 ?? md5) !== md5 || (claim.sha256 ?? sha256) !== sha256)
      throw invalid('the block does not match its hash: did a file change while it was being sent?');
    await this.install(partial, { md5, sha256, size }, senderUuid);
    return `${md5}+${size}`;
  }

  private purposeOf(senderUuid: string): Purpose {
    if (senderUuid === systemUuid(this.db.clusterId)) return 'sealing';
    return isUuid(senderUuid, 'runner') ? 'result' : 'upload';
  }

  private pathOf(sha256: string): string {
    return blockPath(this.folder, sha256);
  }

  /**
   * Moves the file into place in the transaction that inserts its row, so that garbage collection cannot run between
   * the two.
   */
  private install(partial: string, block: Digests, senderUuid: string): Promise<void> {
    const path = this.pathOf(block.sha256);
    return this.db.writeInGroup(async (tx) => {
      const now = tx.now();
      const { sha256 } = await tx.sql
        .insertInto('blocks')
        .values({ ...block, stored_at: now })
        .onConflict((conflict) => conflict.column('md5').doUpdateSet({ stored_at: now }))
        .returning('sha256')
        .executeTakeFirstOrThrow();
      if (sha256 !== block.sha256)
        throw invalid(`MD5 collision: a different block with the hash ${block.md5} is already stored`);
      await tx.sql
        .insertInto('block_senders')
        .values({ sender_uuid: senderUuid, md5: block.md5, loose_since: now })
        .onConflict((conflict) => conflict.columns(['md5', 'sender_uuid']).doUpdateSet({ loose_since: now }))
        .execute();
      await markSound(tx, block.md5);
      if (await mkdir(dirname(path), { recursive: true })) await flush(this.folder);
      await rename(partial, path);
      await flush(dirname(path));
    });
  }
}

/** The blocks, each with the damage that is on record for it. */
export function listedBlocks(db: Reader) {
  return db.sql
    .selectFrom('blocks')
    .leftJoin('damaged_blocks', 'damaged_blocks.md5', 'blocks.md5')
    .select(['blocks.md5', 'sha256', 'size', 'problem']);
}

const tooLarge = () => new Refusal('too_large', 'a block holds at most 64 MiB');

async function* withinLimits(bytes: Bytes, reserve: Reserve, purpose: Purpose): Bytes {
  let size = 0;
  for await (const chunk of bytes) {
    size += chunk.length;
    if (size > MAX_BLOCK_SIZE) throw tooLarge();
    await reserve.claim(purpose, chunk.length, size);
    yield chunk;
  }
}

/** Removes the partial blocks that a killed process has left. */
async function removeAbandoned(incoming: string): Promise<void> {
  for (const name of await readdir(incoming)) {
    const info = await stat(join(incoming, name)).catch(ignoreMissing);
    if (info && Date.now() - info.mtimeMs > ABANDONED_AFTER_MS) await rm(join(incoming, name), { force: true });
  }
}

/** Waits until a file, or the names in a folder, would survive a power cut. */
export async function flush(path: string): Promise<void> {
  const file = await open(path);
  try {
    await file.sync();
  } finally {
    await file.close();
  }
}
