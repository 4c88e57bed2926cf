import { createHash } from 'node:crypto';
import { closeSync, openSync, readSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import type { Tinypool } from 'tinypool';
import { MIB } from '../model/units.js';
import { Crc32 } from '../streams/crc32.js';

interface Task<Algorithm extends string> {
  path: string;
  algorithms: Algorithm[];
}

/** Up to this size, hashing takes less time than a trip to another thread. */
const SMALL = MIB;

let pool: Tinypool | undefined;

/** A file's digests in hex. A large one is hashed on another thread, so that the API goes on answering. */
export async function digestsOf<Algorithm extends string>(
  path: string,
  algorithms: Algorithm[],
): Promise<Record<Algorithm, string>> {
  // The file is checked on this thread, because an error from a worker thread loses its `code`.
  if ((await stat(path)).size <= SMALL) return hashFile({ path, algorithms });
  const threads = await import('tinypool');
  pool ??= new threads.Tinypool({
    filename: import.meta.url,
    name: hashFile.name,
    minThreads: 0,
    maxThreads: Math.min(availableParallelism(), 4),
    idleTimeout: 10_000,
  });
  return pool.run({ path, algorithms });
}

const buffer = Buffer.allocUnsafe(MIB / 4);

/** Exported for the pool's threads. */
export function hashFile<Algorithm extends string>({ path, algorithms }: Task<Algorithm>): Record<Algorithm, string> {
  const hashes = algorithms.map(
    (algorithm) => [algorithm, algorithm === 'crc32' ? new Crc32() : createHash(algorithm)] as const,
  );
  const file = openSync(path, 'r');
  try {
    for (let length = readSync(file, buffer); length > 0; length = readSync(file, buffer)) {
      for (const [, hash] of hashes) hash.update(buffer.subarray(0, length));
    }
  } finally {
    closeSync(file);
  }
  return Object.fromEntries(hashes.map(([algorithm, hash]) => [algorithm, hash.digest('hex')])) as Record<
    Algorithm,
    string
  >;
}
