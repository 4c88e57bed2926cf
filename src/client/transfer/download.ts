import { createHash, type Hash } from 'node:crypto';
import { constants } from 'node:fs';
import { chmod, type FileHandle, lutimes, mkdir, open, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { bareLocator, blockHash, blockSize } from '../../model/collections/locator.js';
import { type Tree, treeSize, withoutCopies } from '../../model/collections/tree.js';
import { MIB } from '../../model/units.js';
import { CRC32_HEADER, Crc32 } from '../../streams/crc32.js';
import { BerthError } from '../errors.js';
import type { Call, Http } from '../http.js';
import { mapInParallel } from '../parallel.js';
import type { TransferOptions } from '../sdk/options.js';
import { AS_FILE_FROM, type BlockFile, readBlockFile } from './same-disk.js';

const BLOCKS_AT_ONCE = 4;
/** Larger writes make the kernel take huge pages, which a virtual machine often has to get back from its host. */
const WRITE_SIZE = MIB / 4;
const LARGE_WRITE = 8 * MIB;

/** The bytes `from` to `to` of a block belong at `position` in a file. */
interface Destination {
  path: string;
  mode: FileMode;
  position: number;
  from: number;
  to: number;
}

/** A file gets `bits` less the umask, or all of them if `isForced`. */
interface FileMode {
  bits: number;
  isForced: boolean;
}

export interface DownloadOptions extends TransferOptions, Pick<Call, 'retryTimeoutMs'> {
  /** For every file and folder, whatever the umask. Without it they get the usual modes. */
  mode?: number;
  /** With `mode`: only the tree's executable files get its execute bits. */
  exactModes?: boolean | undefined;
  /** The caller is the runner on the control host. */
  sharesDisk?: boolean;
  /** Called with a file's path each time that a block has added much to it. */
  onWritten?: (path: string) => void;
}

/**
 * Writes a tree into an empty folder, with its links and modes. Each block is fetched once, however many files draw on
 * it. Everything gets the time at which the download began, so that the order of arrival means nothing to `make`.
 */
export async function downloadTree(http: Http, whole: Tree, folder: string, options: DownloadOptions): Promise<void> {
  const { onProgress, onWritten, mode, exactModes, sharesDisk, ...call } = options;
  const began = new Date();
  const tree = withoutCopies(whole);
  const modeOf = (path: string): FileMode => {
    const isExecutable = tree.executable?.has(path) || (mode && !exactModes);
    return { bits: (mode ?? 0o777) & (isExecutable ? 0o777 : 0o666), isForced: mode !== undefined };
  };
  for (const directory of ['', ...[...tree.directories].sort()]) {
    await mkdir(join(folder, directory), { recursive: true });
    if (mode) await chmod(join(folder, directory), mode);
  }
  const emptyFiles = [...tree.files].filter(([, segments]) => segments.length === 0);
  await mapInParallel(emptyFiles, 16, async ([path]) =>
    (await openForWriting(join(folder, path), modeOf(path))).close(),
  );

  const progress = { doneBytes: 0, sentBytes: 0, totalBytes: treeSize(tree) };
  await mapInParallel(destinationsByBlock(tree, folder, modeOf), BLOCKS_AT_ONCE, async ({ locator, destinations }) => {
    const bufferSize = Math.min(blockSize(locator) + 1, WRITE_SIZE);
    const isFile = sharesDisk && blockSize(locator) >= AS_FILE_FROM;
    const file = isFile ? await readBlockFile(http, locator, call) : undefined;
    const fetched = () => gathered(checkedBlock(http, locator, call), bufferSize);
    if (file) await scatter(checkedFile(file, locator), destinations);
    else await http.withRetries(call, () => scatter(fetched(), destinations));
    for (const { path, from, to } of destinations) if (to - from >= LARGE_WRITE) onWritten?.(path);
    progress.doneBytes += destinations.reduce((total, { from, to }) => total + to - from, 0);
    onProgress?.({ ...progress, sentBytes: progress.doneBytes });
  });

  // Links come last, so that nothing is written through one, even where the file system folds case.
  await mapInParallel([...(tree.links ?? [])], 16, ([path, target]) => symlink(target, join(folder, path)));
  await setTimes(folder, tree, began);
}

/** Gives one time to a folder and to all of the tree that has been written into it. */
export async function setTimes(folder: string, { directories, files, links }: Tree, time: Date): Promise<void> {
  const paths = ['', ...directories, ...files.keys(), ...(links?.keys() ?? [])];
  await mapInParallel(paths, 16, (path) => lutimes(join(folder, path), time, time));
}

function destinationsByBlock(tree: Tree, folder: string, modeOf: (path: string) => FileMode) {
  const blocks = new Map<string, { locator: string; destinations: Destination[] }>();
  for (const [path, segments] of tree.files) {
    let position = 0;
    for (const { locator, offset, length } of segments) {
      const block = blocks.get(bareLocator(locator)) ?? { locator, destinations: [] };
      blocks.set(bareLocator(locator), block);
      block.destinations.push({
        path: join(folder, path),
        mode: modeOf(path),
        position,
        from: offset,
        to: offset + length,
      });
      position += length;
    }
  }
  for (const { destinations } of blocks.values()) destinations.sort((a, b) => a.from - b.from);
  return [...blocks.values()];
}

/**
 * Streams a block, and throws at the end if its checksum is wrong. Uses MD5 if a proxy has dropped the CRC-32 header.
 */
async function* checkedBlock(http: Http, locator: string, call: Call): AsyncGenerator<Uint8Array> {
  let expected = blockHash(locator);
  let hash: Hash | Crc32 = createHash('md5');
  const onHeaders: Call['onHeaders'] = ({ [CRC32_HEADER]: crc32 }) => {
    if (crc32) [expected, hash] = [String(crc32), new Crc32()];
  };
  for await (const chunk of http.stream('GET', `/berth/v1/blocks/${locator}`, { ...call, onHeaders })) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') !== expected) throw arrivedDamaged(locator);
}

async function* checkedFile({ chunks, crc32 }: BlockFile, locator: string): AsyncGenerator<Uint8Array> {
  const hash = new Crc32();
  for await (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') !== crc32) throw arrivedDamaged(locator);
}

const arrivedDamaged = (locator: string) => new BerthError(`block ${blockHash(locator)} arrived damaged`);

/** Joins a socket's small chunks into larger ones for writing. Every chunk yielded reuses the same buffer. */
async function* gathered(chunks: AsyncIterable<Uint8Array>, size: number): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.allocUnsafe(size);
  let filled = 0;
  for await (const chunk of chunks) {
    for (let taken = 0; taken < chunk.length; ) {
      const part = chunk.subarray(taken, taken + size - filled);
      buffer.set(part, filled);
      taken += part.length;
      filled = (filled + part.length) % size;
      if (filled === 0) yield buffer;
    }
  }
  yield buffer.subarray(0, filled);
}

/** Writes a block to its files as it streams past. */
async function scatter(bytes: AsyncIterable<Uint8Array>, destinations: Destination[]): Promise<void> {
  // Only the file that a chunk ends in stays open: any number of files may share the same bytes.
  let held: { destination: Destination; file: FileHandle } | undefined;
  let active: Destination[] = [];
  let upcoming = 0;
  let start = 0;
  try {
    for await (const chunk of bytes) {
      const end = start + chunk.length;
      for (let next = destinations[upcoming]; next && next.from < end; next = destinations[++upcoming])
        active.push(next);
      for (const destination of active) {
        if (held?.destination !== destination) {
          await held?.file.close();
          held = { destination, file: await openForWriting(destination.path, destination.mode) };
        }
        const from = Math.max(destination.from, start);
        const part = chunk.subarray(from - start, Math.min(destination.to, end) - start);
        await writeAll(held.file, part, destination.position + from - destination.from);
      }
      active = active.filter(({ to }) => to > end);
      start = end;
    }
  } finally {
    await held?.file.close();
  }
}

async function openForWriting(path: string, { bits, isForced }: FileMode): Promise<FileHandle> {
  const file = await open(path, constants.O_WRONLY | constants.O_CREAT, bits);
  if (isForced) await file.chmod(bits);
  return file;
}

async function writeAll(file: FileHandle, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}
