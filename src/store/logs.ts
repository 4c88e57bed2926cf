import { createReadStream, createWriteStream } from 'node:fs';
import { appendFile, mkdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { parseManifest } from '../model/collections/manifest.js';
import { manifestOf, type PlannedBlock, planBlocks, type SourceFile } from '../model/collections/packing.js';
import { systemUuid } from '../model/ids.js';
import { ignoreMissing, notFound } from '../model/refusal.js';
import { type Arrival, MAX_STAMPED_BYTES, stampLines } from '../model/requests/stamped-log.js';
import { hasEnded } from '../model/requests/states.js';
import { LOG_STREAMS, type LogStream } from '../model/runners/assignment.js';
import { type BlockStore, flush } from './blocks.js';
import type { Database } from './database.js';
import { type Content, contentOf, findContent } from './manifests.js';

type LogFile = SourceFile & { content?: Buffer };

/**
 * While a container runs, each of its streams is a plain file here. When it ends they are sealed into its log
 * collection. Readers see one stream of bytes throughout.
 */
export class LogStore {
  /** Appends to one container's log are serialised, or a retried append could be written twice. */
  readonly #appending = new Map<string, Promise<unknown>>();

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
  append(uuid: string, stream: LogStream, offset: number, bytes: Uint8Array, last: boolean): Promise<number> {
    const write = async () => {
      const path = this.pathOf(uuid, stream);
      const size = await sizeOf(path);
      const fresh = offset <= size ? bytes.subarray(size - offset) : new Uint8Array();
      if (fresh.length > 0) {
        await mkdir(this.pathOf(uuid), { recursive: true });
        if (size < MAX_STAMPED_BYTES) await appendFile(`${path}.times`, `${size} ${this.db.now()}\n`);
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
    stream: LogStream,
    offset: number,
    follow: boolean,
    signal: AbortSignal,
  ): AsyncGenerator<Uint8Array> {
    const path = this.pathOf(uuid, stream);
    const look = async () => ({
      size: await sizeOf(path),
      ...(await this.db.sql
        .selectFrom('containers')
        .select(['state', 'log'])
        .where('uuid', '=', uuid)
        .executeTakeFirstOrThrow()),
    });
    let at = offset;
    do {
      const now = await this.db.changes.until(
        uuid,
        look,
        ({ state, size }) => !follow || hasEnded(state) || size > at,
        signal,
      );
      if (now.log) return yield* this.readSealed(now.log, stream, at);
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

  /** Stores the log's blocks and returns its manifest. `account` is Berth's own timestamped summary of the run. */
  async seal(uuid: string, account: string): Promise<Content> {
    await this.#appending.get(uuid)?.catch(() => {});
    const files: LogFile[] = [inMemory('crunch-run.txt', account)];
    for (const stream of LOG_STREAMS) {
      const location = this.pathOf(uuid, stream);
      const raw = { path: stream, location, size: await sizeOf(location) };
      files.push(raw, inMemory(`${stream}.txt`, raw.size > 0 ? await this.stamped(raw) : ''));
    }
    const blocks = [];
    for (const block of planBlocks(files)) {
      blocks.push({ ...block, locator: await this.blocks.put(bytesOf(block), systemUuid(this.db.clusterId)) });
    }
    return contentOf(manifestOf({ files, directories: [] }, blocks));
  }

  async discard(uuid: string): Promise<void> {
    this.#appending.delete(uuid);
    await rm(this.pathOf(uuid), { recursive: true, force: true });
  }

  private async *readSealed(hash: string, stream: LogStream, offset: number) {
    const { manifest_text } = (await findContent(this.db, hash)) ?? {};
    if (manifest_text === undefined) throw notFound('the log has been deleted');
    yield* this.blocks.readRange(parseManifest(manifest_text).files.get(stream) ?? [], offset);
  }

  private async stamped({ path, location, size }: SourceFile): Promise<string> {
    const times = (await readFile(`${location}.times`, 'utf8').catch(ignoreMissing)) ?? '';
    const arrivals = [...times.matchAll(/^(\d+) (\S+Z)$/gm)].map(([, at, time]): Arrival => [Number(at), String(time)]);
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
