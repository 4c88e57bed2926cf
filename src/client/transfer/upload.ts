import { createHash } from 'node:crypto';
import { type FileHandle, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { manifestOf, type PlannedBlock, planBlocks, type SourceTree } from '../../model/collections/packing.js';
import { MIB } from '../../model/units.js';
import { type BlockHashes, stampOf } from '../cache/block-hashes.js';
import { BerthError, InvalidInputError } from '../errors.js';
import type { Call, Http } from '../http.js';
import { mapInParallel } from '../parallel.js';
import type { TransferOptions } from '../sdk/options.js';
import { AS_FILE_FROM, writeBlockFile } from './same-disk.js';

const BLOCKS = '/berth/v1/blocks';
const BLOCKS_AT_ONCE = 6;
const LARGE_BLOCK = 8 * MIB;

export interface UploadOptions extends TransferOptions, Pick<Call, 'retryTimeoutMs'> {
  /** Opens a file's `location`, where a plain open is not safe. */
  openFile?: (location: string) => Promise<FileHandle>;
  /** With these, a block whose files are unchanged is not read. */
  hashes?: BlockHashes;
  /** The caller is the runner on the control host. */
  sharesDisk?: boolean;
  /**
   * The files no longer change, and have not been sent before. With `sharesDisk`, a large block is then read only once,
   * and hashed only by the control process.
   */
  isFinal?: boolean;
}

/** Uploads a tree's blocks, except those that this caller has sent before, and returns the signed manifest. */
export async function uploadTree(
  http: Http,
  tree: SourceTree,
  { onProgress, openFile = open, hashes, sharesDisk, isFinal, ...call }: UploadOptions,
): Promise<string> {
  const planned = planBlocks(tree.files);
  const progress = { doneBytes: 0, sentBytes: 0, totalBytes: planned.reduce((total, { size }) => total + size, 0) };

  const locatorOf = async (sha256: string) =>
    (await http.json<{ locator: string | null }>('GET', BLOCKS, { ...call, query: { sha256 } })).locator;

  async function hashOf(block: PlannedBlock): Promise<string> {
    const hash = createHash('sha256');
    for await (const chunk of bytesOf(block, openFile, call.signal)) hash.update(chunk);
    return hash.digest('hex');
  }

  // Large blocks are hashed in turn, so that the server has one to work on while this thread hashes the next.
  let lastHash: Promise<unknown> = Promise.resolve();
  function hashInTurn(block: PlannedBlock): Promise<string> {
    const hash = lastHash.then(() => hashOf(block));
    lastHash = hash.catch(() => {});
    return hash;
  }

  async function send(block: PlannedBlock, sha256: string): Promise<string> {
    const bytes = { size: block.size, read: () => bytesOf(block, openFile, call.signal) };
    const written =
      sharesDisk && block.size >= AS_FILE_FROM && (await writeBlockFile(http, sha256, bytes.read(), call));
    if (written) return written;
    return (await http.json<{ locator: string }>('POST', BLOCKS, { ...call, query: { sha256 }, bytes })).locator;
  }

  async function readAndSend(block: PlannedBlock): Promise<{ sha256: string; locator: string }> {
    const sha256 = await (block.size < LARGE_BLOCK ? hashOf(block) : hashInTurn(block));
    const known = await locatorOf(sha256);
    if (known) return { sha256, locator: known };
    const locator = await send(block, sha256);
    progress.sentBytes += block.size;
    return { sha256, locator };
  }

  async function copyUnhashed(block: PlannedBlock): Promise<string | undefined> {
    if (!sharesDisk || !isFinal || block.size < AS_FILE_FROM) return undefined;
    const locator = await writeBlockFile(http, undefined, bytesOf(block, openFile, call.signal), call);
    if (locator) progress.sentBytes += block.size;
    return locator;
  }

  async function sendUnlessUnchanged(block: PlannedBlock, hashes: BlockHashes): Promise<string> {
    const stamp = stampOf(block);
    const remembered = hashes.get(stamp);
    const known = remembered && (await locatorOf(remembered));
    if (known) {
      hashes.set(stamp, remembered);
      return known;
    }
    const { sha256, locator } = await readAndSend(block).catch((error) => {
      // The server refuses a block whose bytes differ from those that were hashed.
      if (!(error instanceof InvalidInputError) || stampOf(block).key === stamp.key) throw error;
      const place = block.pieces[0]?.file.location ?? '';
      const what = block.pieces.length === 1 ? place : `a file in ${dirname(place)}`;
      throw new BerthError(`${what} changed while it was being read; try again, or leave it out with --exclude`);
    });
    if (stampOf(block).key === stamp.key) hashes.set(stamp, sha256);
    return locator;
  }

  const blocks = await mapInParallel(planned, BLOCKS_AT_ONCE, async (block) => {
    const locator = hashes
      ? await sendUnlessUnchanged(block, hashes)
      : ((await copyUnhashed(block)) ?? (await readAndSend(block)).locator);
    progress.doneBytes += block.size;
    onProgress?.({ ...progress });
    return { ...block, locator };
  });
  return manifestOf(tree, blocks);
}

/** Every chunk is the same buffer filled again, which keeps memory flat. Use one before asking for the next. */
export async function* bytesOf(
  block: PlannedBlock,
  openFile: (location: string) => Promise<FileHandle>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.allocUnsafe(Math.min(block.size, MIB));
  let filled = 0;
  for (const { file, offset, length } of block.pieces) {
    const handle = await openFile(file.location);
    try {
      for (let done = 0; done < length; ) {
        signal?.throwIfAborted();
        const { bytesRead } = await handle.read(
          buffer,
          filled,
          Math.min(buffer.length - filled, length - done),
          offset + done,
        );
        if (bytesRead === 0) throw new BerthError(`${file.location} got shorter while it was being read`);
        done += bytesRead;
        filled += bytesRead;
        if (filled < buffer.length) continue;
        yield buffer;
        filled = 0;
      }
    } finally {
      await handle.close();
    }
  }
  if (filled > 0) yield buffer.subarray(0, filled);
}
