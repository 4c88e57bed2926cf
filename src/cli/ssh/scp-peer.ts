import type { Readable, Writable } from 'node:stream';
import { SftpError } from '../../client/sftp/sftp.js';
import { send } from '../../streams/pipes.js';
import { STATUS } from '../../streams/sftp.js';

const MAX_LINE = 8192;
const PADDING = 2 ** 16;

/** The scp at the other end. Each message is answered with a zero byte, or with a one and a line that says why not. */
export class ScpPeer {
  hasComplained = false;
  readonly #chunks: AsyncIterator<Buffer>;
  #unread: Buffer = Buffer.alloc(0);

  constructor(
    input: Readable,
    private readonly output: Writable,
  ) {
    this.#chunks = input[Symbol.asyncIterator]();
  }

  accept(): Promise<void> {
    return send(this.output, Buffer.alloc(1));
  }

  complain(message: string): Promise<void> {
    this.hasComplained = true;
    return send(this.output, Buffer.from(`\x01scp: ${message.replaceAll('\n', ' ')}\n`));
  }

  async offer(line: string): Promise<boolean> {
    await send(this.output, Buffer.from(`${line}\n`, 'latin1'));
    return this.isAccepted();
  }

  async isAccepted(): Promise<boolean> {
    if ((await this.#expect(1))[0] === 0) return true;
    await this.line();
    return false;
  }

  /** Undefined at the end of the input. */
  async line(): Promise<string | undefined> {
    let line = '';
    for (let byte = await this.#take(1); byte && line.length < MAX_LINE; byte = await this.#take(1)) {
      if (String(byte) === '\n') return line;
      line += byte.toString('latin1');
    }
    return undefined;
  }

  /** Accepts a file, and yields its bytes. They are read to their end even if the caller stops early. */
  async *content(size: number): AsyncGenerator<Buffer> {
    await this.accept();
    let left = size;
    const next = async () => {
      const chunk = await this.#expect(left);
      left -= chunk.length;
      return chunk;
    };
    try {
      while (left > 0) yield await next();
    } finally {
      while (left > 0) await next();
      await this.isAccepted();
    }
  }

  /** The size has been announced, so a file that cannot be read to its end is filled up with zeros, and then reported. */
  async sendContent(chunks: AsyncIterable<Buffer>, size: number, name: string): Promise<void> {
    let left = size;
    try {
      for await (const chunk of chunks) {
        await send(this.output, chunk);
        left -= chunk.length;
      }
      if (left > 0) throw new SftpError(STATUS.failure, `${name}: it shrank while it was read`);
      await this.accept();
    } catch (error) {
      if (!(error instanceof SftpError)) throw error;
      for (; left > 0; left -= PADDING) await send(this.output, Buffer.alloc(Math.min(left, PADDING)));
      await this.complain(error.message);
    }
    await this.isAccepted();
  }

  async #expect(most: number): Promise<Buffer> {
    const bytes = await this.#take(most);
    if (!bytes) throw new Error('lost connection');
    return bytes;
  }

  async #take(most: number): Promise<Buffer | undefined> {
    if (this.#unread.length === 0) {
      const { value, done } = await this.#chunks.next();
      if (done) return undefined;
      this.#unread = value;
    }
    const bytes = this.#unread.subarray(0, most);
    this.#unread = this.#unread.subarray(bytes.length);
    return bytes;
  }
}
