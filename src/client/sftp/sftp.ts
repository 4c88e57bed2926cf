import { PassThrough } from 'node:stream';
import {
  type Attributes,
  type Field,
  fromByteString,
  MAX_DATA,
  OPEN,
  PACKET,
  type Packet,
  packet,
  packetsOf,
  REPLACE_EXTENSION,
  SFTP_VERSION,
  STATUS,
} from '../../streams/sftp.js';
import { BerthError, UnreachableError } from '../errors.js';
import type { Exec } from '../sdk/sessions.js';
import { runSftpServer, type SftpOptions } from './stream.js';

/** The reads or writes of one file that may be under way at once. */
const WINDOW = 16;

type Chunks = AsyncIterable<Buffer>;

/** The container refused a request. The session can go on. */
export class SftpError extends BerthError {
  override name = 'SftpError';

  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** A client for a running container's files. Paths are byte strings, as in `streams/sftp.ts`. */
export class Sftp {
  readonly #requests = new PassThrough();
  readonly #waiting = new Map<number, { resolve(reply: Packet): void; reject(error: unknown): void }>();
  #sent = 0;
  #broken: unknown;

  static async with<T>(exec: Exec, options: SftpOptions, use: (sftp: Sftp) => Promise<T>): Promise<T> {
    const sftp = new Sftp();
    const replies = new PassThrough();
    const ended = runSftpServer(exec, sftp.#requests, replies, options).then(
      () => sftp.#fail(new UnreachableError('the connection ended before the transfer did')),
      (error) => sftp.#fail(error),
    );
    sftp.#receive(replies).catch((error) => sftp.#fail(error));
    sftp.#requests.write(packet(PACKET.init, SFTP_VERSION));
    try {
      return await use(sftp);
    } finally {
      sftp.#requests.end();
      await ended;
      replies.end();
    }
  }

  async stat(path: string, follow: boolean): Promise<Attributes> {
    return (await this.#call(path, follow ? PACKET.stat : PACKET.lstat, path)).attributes();
  }

  /** Like `stat`, but undefined if nothing is there. */
  find(path: string, follow: boolean): Promise<Attributes | undefined> {
    return this.stat(path, follow).catch(unless(STATUS.missing));
  }

  async list(path: string): Promise<Map<string, Attributes>> {
    const handle = (await this.#call(path, PACKET.opendir, path)).bytes();
    const entries = new Map<string, Attributes>();
    const next = () => this.#call(path, PACKET.readdir, handle).catch(unless(STATUS.eof));
    for (let reply = await next(); reply; reply = await next()) {
      for (let count = reply.uint32(); count > 0; count -= 1) {
        const [name] = [reply.string(), reply.string()];
        if (/^\.{0,2}$|[/\0]/.test(name)) throw new BerthError(`the runner sent a bad name: ${name}`);
        entries.set(name, reply.attributes());
      }
    }
    await this.#call(path, PACKET.close, handle);
    return entries;
  }

  readLink(path: string): Promise<string> {
    return this.#nameFrom(PACKET.readlink, path);
  }

  realPath(path: string): Promise<string> {
    return this.#nameFrom(PACKET.realpath, path);
  }

  async makeFolder(path: string, mode: number): Promise<void> {
    await this.#call(path, PACKET.mkdir, path, { mode });
  }

  async makeLink(path: string, target: string): Promise<void> {
    await this.#call(path, PACKET.symlink, target, path);
  }

  async remove(path: string): Promise<void> {
    await this.#call(path, PACKET.remove, path);
  }

  async setAttributes(path: string, attributes: Attributes): Promise<void> {
    await this.#call(path, PACKET.setstat, path, attributes);
  }

  /** Opens a file, and calls `use` with its first `size` bytes. There are fewer if it has shrunk. */
  async read(path: string, size: number, use: (chunks: Chunks) => Promise<void>): Promise<void> {
    const handle = (await this.#call(path, PACKET.open, path, OPEN.read, {})).bytes();
    try {
      await use(this.#chunksOf(path, handle, size));
    } finally {
      this.#call(path, PACKET.close, handle).catch(() => {});
    }
  }

  /** Writes over a file, or makes it with this mode. */
  async write(path: string, mode: number, chunks: Chunks): Promise<void> {
    const opened = await this.#call(path, PACKET.open, path, OPEN.write | OPEN.create | OPEN.truncate, { mode });
    const handle = opened.bytes();
    await this.#fill(path, handle, chunks).finally(() => this.#call(path, PACKET.close, handle));
  }

  /** Puts a new file in the path's place, once all of it has arrived. */
  async replace(path: string, attributes: Attributes, chunks: Chunks): Promise<void> {
    const opened = await this.#call(path, PACKET.extended, REPLACE_EXTENSION, path, attributes);
    const handle = opened.bytes();
    // A failure leaves the handle open, since closing it would put half a file in place.
    await this.#fill(path, handle, chunks);
    await this.#call(path, PACKET.close, handle);
  }

  async *#chunksOf(path: string, handle: Buffer, size: number): Chunks {
    const reads: Promise<Packet | undefined>[] = [];
    for (let [asked, done] = [0, 0]; done < size; done += MAX_DATA) {
      for (; asked < size && reads.length < WINDOW; asked += MAX_DATA) {
        const read = this.#call(path, PACKET.read, handle, BigInt(asked), Math.min(MAX_DATA, size - asked));
        reads.push(awaitedLater(read.catch(unless(STATUS.eof))));
      }
      const bytes = (await reads.shift())?.bytes();
      if (bytes) yield bytes;
      if (!bytes || bytes.length < MAX_DATA) return;
    }
  }

  async #fill(path: string, handle: Buffer, chunks: Chunks): Promise<void> {
    const writes: Promise<Packet>[] = [];
    let position = 0;
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += MAX_DATA) {
        if (writes.length >= WINDOW) await writes.shift();
        const piece = chunk.subarray(at, at + MAX_DATA);
        writes.push(awaitedLater(this.#call(path, PACKET.write, handle, BigInt(position + at), piece)));
      }
      position += chunk.length;
    }
    await Promise.all(writes);
  }

  async #nameFrom(type: number, path: string): Promise<string> {
    const reply = await this.#call(path, type, path);
    reply.uint32();
    return reply.string();
  }

  /** `path` is only for the message of an error. */
  async #call(path: string, type: number, ...fields: Field[]): Promise<Packet> {
    if (this.#broken) throw this.#broken;
    const id = this.#sent++ >>> 0;
    const reply = await new Promise<Packet>((resolve, reject) => {
      this.#waiting.set(id, { resolve, reject });
      this.#requests.write(packet(type, id, ...fields));
    });
    const status = reply.type === PACKET.status ? reply.uint32() : STATUS.ok;
    if (status !== STATUS.ok) throw new SftpError(status, `${fromByteString(path)}: ${reply.string()}`);
    return reply;
  }

  async #receive(replies: Chunks): Promise<void> {
    for await (const reply of packetsOf(replies)) {
      if (reply.type === PACKET.version) continue;
      const id = reply.uint32();
      this.#waiting.get(id)?.resolve(reply);
      this.#waiting.delete(id);
    }
  }

  #fail(error: unknown): void {
    this.#broken ??= error;
    for (const { reject } of this.#waiting.values()) reject(this.#broken);
    this.#waiting.clear();
  }
}

/** For `.catch`: turns one status into `undefined`. */
export const unless = (status: number) => (error: unknown) => {
  if (error instanceof SftpError && error.status === status) return undefined;
  throw error;
};

/** Node ends the process if a promise is rejected before it has a handler. */
function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}
