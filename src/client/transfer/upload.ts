import { createHash } from 'node:crypto';
import { type FileHandle, open } from 'node:fs/promises';
import { manifestOf, type PlannedBlock, planBlocks, type SourceTree } from '../../model/collections/packing.js';
import { MIB } from '../../model/units.js';
import { BerthError } from '../errors.js';
import type { Call, Http } from '../http.js';
import { mapInParallel } from '../parallel.js';
import type { TransferOptions } from '../sdk/options.js';

const BLOCKS_AT_ONCE = 4;

export interface UploadOptions extends TransferOptions, Pick<Call, 'retryTimeoutMs'> {
  /** Opens a file's `location`, where a plain open is not safe. */
  openFile?: (location: string) => Promise<FileHandle>;
}

/** Uploads a tree's blocks, except those that this caller has sent before, and returns the signed manifest. */
export async function uploadTree(
  http: Http,
  tree: SourceTree,
  { onProgress, openFile = open, ...call }: UploadOptions,
): Promise<string> {
  const planned = planBlocks(tree.files);
  const progress = { doneBytes: 0, sentBytes: 0, totalBytes: planned.reduce((total, { size }) => total + size, 0) };

  const blocks = await mapInParallel(planned, BLOCKS_AT_ONCE, async (block) => {
    const hash = createHash('sha256');
    for await (const chunk of bytesOf(block, openFile, call.signal)) hash.update(chunk);
    const query = { sha256: hash.digest('hex') };
    let { locator } = await http.json<{ locator: string | null }>('GET', '/berth/v1/blocks', { ...call, query });
    if (!locator) {
      const bytes = { size: block.size, read: () => bytesOf(block, openFile, call.signal) };
      ({ locator } = await http.json<{ locator: string }>('POST', '/berth/v1/blocks', { ...call, query, bytes }));
      progress.sentBytes += block.size;
    }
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
