import { createReadStream, createWriteStream } from 'node:fs';
import { appendFile, mkdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { parseManifest } from '../model/collections/manifest.js';
import { manifestOf, type PlannedBlock, planBlocks, type SourceFile } from '../model/collections/packing.js';
import { fileSize } from '../model/collections/tree.js';
import { systemUuid } from '../model/ids.js';
import { ignoreMissing, notFound } from '../model/refusal.js';
import { type Arrival, MAX_STAMPED_BYTES, stampLines } from '../model/requests/stamped-log.js';
import { hasEnded } from '../model/requests/states.js';
import { LOG_STREAMS, type LogStream, type ShippedStream } from '../model/runners/assignment.js';
import { MIB } from '../model/units.js';
import { type BlockStore, flush } from './blocks.js';
import type { Database } from './database.js';
import { arrivalsIn, arrivalsOfStamped, withTimes } from './log-times.js';
import { type Content, contentOf, findContent } from './manifests.js';

/** Past the stamped part of a stream, an arrival is noted at most this often, to keep the `.times` file small. */
const SPARSE_TIMES_MS = 1000;
const TAIL_WINDOW = MIB;

type LogFile = SourceFile & { content?: Buffer };

/**
 * While a container runs, each of its streams is a plain file here. When it ends they are sealed into its log
 * collection. Readers see one stream of bytes throughout.
 */
export class LogStore {
  /** Appends to one container's log are serialised, or a retried append could be written twice. */
  readonly #appending = new Map<string, Promise<unknown>>();
  /** When each stream's latest arrival was noted, by path. */
  readonly #notedAt = new Map<string, number>();

  constructor(
    private readonly db: Database,
    private readonly blocks: BlockStore,
    private readonly folder: string,
  ) {}

  /**
   * Appends the part of `bytes` that is new, and returns the stream's length. If `offset` is past the end nothing is
   * written, and the length tells the runner where to resume. Only the `last` append is flushed to disk: until then the
   * runner still has its own copy.
   */
  append(uuid: string, stream: ShippedStream, offset: number, bytes: Uint8Array, last: boolean): Promise<number> {
    const write = async () => {
      const path = this.pathOf(uuid, stream);
      const size = await sizeOf(path);
      const fresh = offset <= size ? bytes.subarray(size - offset) : new Uint8Array();
      if (fresh.length > 0) {
        await this.blocks.reserve.claim('result', fresh.length, size + fresh.length);
        await mkdir(this.pathOf(uuid), { recursive: true });
        if (stream !== 'metrics') await this.noteArrival(path, size);
        // Write at an explicit offset, so that another control process writing the same bytes does no harm.
        await pipeline([fresh], createWriteStream(path, { flags: size > 0 ? 'r+' : 'w', start: size }));
        await this.db.announce(uuid);
      }
      if (last && size + fresh.length > 0) await flush(path);
      return size + fresh.length;
    };
    const turn = (this.#appending.get(uuid) ?? Promise.resolve()).then(write, write);
    this.#appending.set(uuid, turn);
    return turn;
  }

  /** The stream from `offset` on. With `follow` it lasts until the container ends or the signal aborts. */
  async *read(
    uuid: string,
    stream: ShippedStream,
    offset: number,
    follow: boolean,
    signal: AbortSignal,
  ): AsyncGenerator<Uint8Array> {
    const path = this.pathOf(uuid, stream);
    const look = async () => ({
      size: await sizeOf(path),
      ...(await this.recordOf(uuid)),
    });
    let at = offset;
    do {
      const now = await this.db.changes.until(
        uuid,
        look,
        ({ state, size }) => !follow || hasEnded(state) || size > at,
        signal,
      );
      if (now.log) return yield* this.blocks.readRange((await this.sealedFiles(now.log)).get(stream) ?? [], at);
      if (hasEnded(now.state) || now.size <= at) return;
      try {
        for await (const chunk of createReadStream(path, { start: at }) as AsyncIterable<Buffer>) {
          at += chunk.length;
          yield chunk;
        }
      } catch (error) {
        // The log was sealed and its file removed after the size was read, so read from the sealed copy.
        ignoreMissing(error);
        return yield* this.read(uuid, stream, at, follow, signal);
      }
    } while (follow && !signal.aborted);
  }

  /** As `read`, with the time at which each part reached the control process. */
  readTimed(uuid: string, stream: LogStream, offset: number, follow: boolean, signal: AbortSignal) {
    return withTimes(
      this.read(uuid, stream, offset, follow, signal),
      offset,
      this.arrivals(uuid, stream),
      this.db.now(),
    );
  }

  /** The offset at which the stream's last `lines` lines begin. */
  async tailOffset(uuid: string, stream: LogStream, lines: number, signal: AbortSignal): Promise<number> {
    // The file is measured first, since it is removed once the record has the sealed log.
    const liveSize = await sizeOf(this.pathOf(uuid, stream));
    const { log } = await this.recordOf(uuid);
    const size = log ? fileSize((await this.sealedFiles(log)).get(stream) ?? []) : liveSize;
    if (lines === 0) return size;
    // The last byte belongs to the last line, even if it is a newline.
    for (let end = size - 1, wanted = lines; end > 0 && !signal.aborted; end -= TAIL_WINDOW) {
      const start = Math.max(end - TAIL_WINDOW, 0);
      const window = await firstBytes(this.read(uuid, stream, start, false, signal), end - start);
      for (let at = window.lastIndexOf('\n'); at !== -1; at = window.subarray(0, at).lastIndexOf('\n'))
        if (--wanted === 0) return start + at + 1;
    }
    return 0;
  }

  /** Stores the log's blocks and returns its manifest. `account` is Berth's own timestamped summary of the run. */
  async seal(uuid: string, account: string): Promise<Content> {
    await this.#appending.get(uuid)?.catch(() => {});
    const files: LogFile[] = [inMemory('crunch-run.txt', account)];
    for (const stream of LOG_STREAMS) {
      const location = this.pathOf(uuid, stream);
      const raw = { path: stream, location, size: await sizeOf(location) };
      const stamped = raw.size > 0 ? await this.stamped(raw) : '';
      files.push(raw, inMemory(`${stream}.txt`, stamped));
      // A stamped copy that is whole has every line's time. One that is cut ends by naming the raw file.
      if (stamped.endsWith(`"${stream}"]\n`))
        files.push({ path: `${stream}.times`, location: `${location}.times`, size: await sizeOf(`${location}.times`) });
    }
    const metrics = this.pathOf(uuid, 'metrics');
    const size = await sizeOf(metrics);
    if (size > 0) files.push({ path: 'metrics', location: metrics, size });
    // Checked for the whole log, so that a sealing which cannot finish leaves no blocks behind.
    await this.blocks.reserve.claim(
      'sealing',
      files.reduce((total, { size }) => total + size, 0),
    );
    const blocks = [];
    for (const block of planBlocks(files)) {
      blocks.push({ ...block, locator: await this.blocks.put(bytesOf(block), systemUuid(this.db.clusterId)) });
    }
    return contentOf(manifestOf({ files, directories: [] }, blocks));
  }

  async discard(uuid: string): Promise<void> {
    this.#appending.delete(uuid);
    for (const stream of LOG_STREAMS) this.#notedAt.delete(this.pathOf(uuid, stream));
    await rm(this.pathOf(uuid), { recursive: true, force: true });
  }

  private async noteArrival(path: string, offset: number): Promise<void> {
    const now = this.db.now();
    if (offset >= MAX_STAMPED_BYTES && Date.parse(now) - (this.#notedAt.get(path) ?? 0) < SPARSE_TIMES_MS) return;
    await appendFile(`${path}.times`, `${offset} ${now}\n`);
    this.#notedAt.set(path, Date.parse(now));
  }

  /** Yields null whenever a live log has no more for now. When the log is sealed, begins again at its start. */
  private async *arrivals(uuid: string, stream: LogStream): AsyncGenerator<Arrival | null> {
    try {
      for (let start = 0; ; ) {
        const before = start;
        yield* arrivalsIn(createReadStream(this.pathOf(uuid, `${stream}.times`), { start }), (length) => {
          start += length;
        });
        if (start === before) yield null;
      }
    } catch (error) {
      ignoreMissing(error);
    }
    const { log } = await this.recordOf(uuid);
    if (!log) return;
    const files = await this.sealedFiles(log);
    const read = (name: string, length?: number) => this.blocks.readRange(files.get(name) ?? [], 0, length);
    if (files.has(`${stream}.times`)) return yield* arrivalsIn(read(`${stream}.times`));
    const stamped = await buffer(read(`${stream}.txt`));
    yield* arrivalsOfStamped(await buffer(read(stream, MAX_STAMPED_BYTES)), stamped.toString('latin1'));
  }

  private recordOf(uuid: string) {
    return this.db.sql
      .selectFrom('containers')
      .select(['state', 'log'])
      .where('uuid', '=', uuid)
      .executeTakeFirstOrThrow();
  }

  private async sealedFiles(hash: string) {
    const { manifest_text } = (await findContent(this.db, hash)) ?? {};
    if (manifest_text === undefined) throw notFound('the log has been deleted');
    return parseManifest(manifest_text).files;
  }

  private async stamped({ path, location, size }: SourceFile): Promise<string> {
    const arrivals: Arrival[] = [];
    if ((await sizeOf(`${location}.times`)) > 0) {
      for await (const arrival of arrivalsIn(createReadStream(`${location}.times`))) {
        if (arrival[0] >= MAX_STAMPED_BYTES) break;
        arrivals.push(arrival);
      }
    }
    const head = await buffer(createReadStream(location, { end: MAX_STAMPED_BYTES - 1 }));
    return stampLines(head, arrivals.length > 0 ? arrivals : [[0, this.db.now()]], { name: path, size });
  }

  private pathOf(uuid: string, name = ''): string {
    return join(this.folder, uuid, name);
  }
}

async function sizeOf(path: string): Promise<number> {
  return (await stat(path).catch(ignoreMissing))?.size ?? 0;
}

async function firstBytes(chunks: AsyncIterable<Uint8Array>, length: number): Promise<Buffer> {
  const parts: Uint8Array[] = [];
  let total = 0;
  for await (const chunk of chunks) {
    parts.push(chunk);
    total += chunk.length;
    if (total >= length) break;
  }
  return Buffer.concat(parts, Math.min(total, length));
}

function inMemory(path: string, text: string): LogFile {
  const content = Buffer.from(text);
  return { path, location: '', size: content.length, content };
}

async function* bytesOf(block: PlannedBlock<LogFile>): AsyncGenerator<Uint8Array> {
  for (const { file, offset, length } of block.pieces) {
    if (file.content) yield file.content.subarray(offset, offset + length);
    else yield* createReadStream(file.location, { start: offset, end: offset + length - 1 });
  }
}
