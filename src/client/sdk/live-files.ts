import { type FileHandle, mkdir, open } from 'node:fs/promises';
import { join } from 'node:path';
import { addDirectory, addFile, emptyTree, type Tree, treeSize } from '../../model/collections/tree.js';
import { baseName, climbs } from '../../model/paths.js';
import type { FilesMessage } from '../../model/runners/sessions.js';
import { FRAME, framesOf } from '../../streams/frames.js';
import { BerthError, UnreachableError } from '../errors.js';
import { setTimes } from '../transfer/download.js';
import type { AttemptOptions } from './attempts.js';
import type { ClientContext } from './context.js';
import type { TransferOptions } from './options.js';

type Item = Exclude<FilesMessage, { type: 'error' }> | { type: 'bytes'; bytes: Buffer };

/** A `files` session: the list of what a running job has written under a path, and then the contents. */
export class LiveFiles {
  /** Paths are from the top of the output folder. A file's one segment has only its size. */
  readonly whole = emptyTree();

  private constructor(
    private readonly items: AsyncGenerator<Item>,
    private readonly path: string,
    private readonly options: AttemptOptions & TransferOptions,
  ) {}

  /** Reads the list, calls `use`, and closes the session. */
  static async with<T>(
    context: ClientContext,
    requestUuid: string,
    query: { path: string; contents: boolean },
    options: AttemptOptions & TransferOptions,
    use: (files: LiveFiles) => Promise<T>,
  ): Promise<T> {
    const { signal } = options;
    const socket = await context.http.upgrade(`/berth/v1/jobs/${requestUuid}/files`, { query, signal });
    const leave = () => socket.destroy();
    signal?.addEventListener('abort', leave);
    try {
      const files = new LiveFiles(itemsOf(socket, signal), query.path, options);
      await files.readList(query.contents ? 'listed' : 'end');
      return await use(files);
    } finally {
      signal?.removeEventListener('abort', leave);
      leave();
    }
  }

  /** Writes `part`, the subtree at the session's path, into an empty folder. Drops from it the files that have gone. */
  async download(part: Tree, folder: string): Promise<void> {
    const began = new Date();
    for (const directory of part.directories) await mkdir(join(folder, directory), { recursive: true });
    const nameOf = (path: string) =>
      `/${path}` === this.path ? baseName(path) : path.slice(this.path.replace(/\/$/, '').length);
    const [totalBytes, isOneFile] = [treeSize(part), this.whole.files.has(this.path.slice(1))];
    let doneBytes = 0;
    let file: FileHandle | undefined;
    try {
      for (let item = await this.next(); item.type !== 'end'; item = await this.next()) {
        if (item.type === 'skipped' && isOneFile) throw new BerthError(`cannot read ${item.path}: ${item.why}`);
        if (item.type === 'skipped') part.files.delete(nameOf(item.path));
        if (item.type === 'contents') {
          await file?.close();
          file = await open(join(folder, nameOf(item.path)), 'w');
        }
        if (item.type !== 'bytes') continue;
        await file?.appendFile(item.bytes);
        doneBytes = Math.min(doneBytes + item.bytes.length, totalBytes);
        this.options.onProgress?.({ doneBytes, sentBytes: doneBytes, totalBytes });
      }
    } finally {
      await file?.close();
    }
    await setTimes(folder, part, began);
  }

  private async readList(until: 'listed' | 'end'): Promise<void> {
    for (let item = await this.next(); item.type !== until; item = await this.next()) {
      if (item.type === 'directory') addDirectory(this.whole, item.path);
      if (item.type === 'file') addFile(this.whole, item.path).push({ locator: '', offset: 0, length: item.size });
    }
  }

  private async next(): Promise<Item> {
    const { value: item, done } = await this.items.next();
    if (done) throw new UnreachableError("the connection ended before the job's files had arrived");
    if (item.type === 'skipped')
      this.options.onNotice?.({ kind: 'skipped', message: `left out ${JSON.stringify(item.path)}: ${item.why}` });
    return item;
  }
}

async function* itemsOf(socket: AsyncIterable<Buffer>, signal: AbortSignal | undefined): AsyncGenerator<Item> {
  try {
    for await (const { type, data } of framesOf(socket)) {
      const item: Item | FilesMessage =
        type === FRAME.stdout ? { type: 'bytes', bytes: data } : JSON.parse(String(data));
      if (item.type === 'error') throw new BerthError(`cannot read the running job's files: ${item.message}`);
      if ('path' in item && climbs(item.path)) throw new BerthError(`the runner sent a bad path: ${item.path}`);
      yield item;
    }
  } catch (error) {
    signal?.throwIfAborted();
    // Any other error is a broken connection, which the reader reports.
    if (error instanceof BerthError) throw error;
  }
}
