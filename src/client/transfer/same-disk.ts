// The runner on the control host moves large blocks as files, and calls the API only about them. It always copies, and
// never links, so no job can reach a stored block.

import { open, rm, writeFile } from 'node:fs/promises';
import { hasCode } from '../../model/refusal.js';
import { MIB } from '../../model/units.js';
import { NotFoundError } from '../errors.js';
import type { Call, Http } from '../http.js';

const BLOCK_FILES = '/berth/v1/runner/block_files';

/** A smaller block is quicker in a single call. */
export const AS_FILE_FROM = MIB;

export interface BlockFile {
  /** Every chunk is the same buffer filled again. */
  chunks: AsyncIterable<Uint8Array>;
  /** Of the bytes that the control process has just checked against their SHA-256. */
  crc32: string;
}

/** Has the control process verify a block, and opens its file. Undefined if this process cannot open it. */
export async function readBlockFile(http: Http, locator: string, call: Call): Promise<BlockFile | undefined> {
  const { path, crc32 } = await http.json<{ path: string; crc32: string }>('GET', `${BLOCK_FILES}/${locator}`, call);
  const file = await open(path).catch(() => undefined);
  if (!file) return undefined;
  const chunks = async function* (): AsyncGenerator<Uint8Array> {
    try {
      for (const buffer = Buffer.allocUnsafe(MIB); ; ) {
        call.signal?.throwIfAborted();
        const { bytesRead } = await file.read(buffer);
        if (bytesRead === 0) return;
        yield buffer.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  };
  return { crc32, chunks: chunks() };
}

/**
 * Writes a block where the control process asks, which then hashes and stores the file. Returns the signed locator, or
 * undefined if the block has to be sent over HTTP.
 */
export async function writeBlockFile(
  http: Http,
  sha256: string | undefined,
  bytes: AsyncIterable<Uint8Array>,
  call: Call,
): Promise<string | undefined> {
  const { place } = await http.json<{ place: { id: string; path: string } | null }>('POST', BLOCK_FILES, call);
  if (!place) return undefined;
  try {
    await writeFile(place.path, bytes, { flag: 'wx' });
    const stored = { ...call, query: { sha256 } };
    return (await http.json<{ locator: string }>('PUT', `${BLOCK_FILES}/${place.id}`, stored)).locator;
  } catch (error) {
    // The file is gone if this call is a retry. Any lasting fault is met again over HTTP, which reports it properly.
    if (error instanceof NotFoundError || hasCode(error, 'ENOENT', 'EACCES', 'EROFS', 'ENOSPC', 'EDQUOT'))
      return undefined;
    throw error;
  } finally {
    await rm(place.path, { force: true }).catch(() => {});
  }
}
