// The packets of SFTP version 3, as in draft-ietf-secsh-filexfer-02 and OpenSSH's PROTOCOL file.
// A file's name need not be UTF-8, so every string here has one character for each byte.

export const SFTP_VERSION = 3;

export const PACKET = {
  ...{ init: 1, version: 2, open: 3, close: 4, read: 5, write: 6, lstat: 7, fstat: 8, setstat: 9, fsetstat: 10 },
  ...{ opendir: 11, readdir: 12, remove: 13, mkdir: 14, rmdir: 15, realpath: 16, stat: 17, rename: 18, readlink: 19 },
  ...{ symlink: 20, status: 101, handle: 102, data: 103, name: 104, attrs: 105, extended: 200, extendedReply: 201 },
};

export const STATUS = { ok: 0, eof: 1, missing: 2, denied: 3, failure: 4, unsupported: 8 };
export const OPEN = { read: 1, write: 2, append: 4, create: 8, truncate: 16, exclusive: 32 };

/** Berth's own extension. It opens a hidden file, which takes the path's place when it is closed. */
export const REPLACE_EXTENSION = 'replace@berth';

/** OpenSSH's limits. */
export const MAX_PACKET = 256 * 1024;
export const MAX_DATA = MAX_PACKET - 1024;

export interface Attributes {
  size?: number;
  owner?: { uid: number; gid: number };
  /** With the bits of the file's type. */
  mode?: number;
  /** In seconds. */
  times?: { atime: number; mtime: number };
}

const HAS = { size: 1, owner: 2, mode: 4, times: 8 };
const TYPES: Record<number, 'file' | 'directory' | 'link'> = { 8: 'file', 4: 'directory', 10: 'link' };

export const fileType = ({ mode = 0 }: Attributes) => TYPES[mode >> 12] ?? 'other';

export const toByteString = (text: string) => Buffer.from(text).toString('latin1');
export const fromByteString = (bytes: string) => Buffer.from(bytes, 'latin1').toString();

/** A number takes 32 bits, and a bigint 64. */
export type Field = number | bigint | string | Buffer | Attributes;

export function packet(type: number, ...fields: Field[]): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(5, type), ...fields.flatMap(encoded)]);
  bytes.writeUInt32BE(bytes.length - 4);
  return bytes;
}

function encoded(field: Field): Buffer[] {
  if (typeof field === 'number' || typeof field === 'bigint') {
    const bytes = Buffer.allocUnsafe(typeof field === 'number' ? 4 : 8);
    if (typeof field === 'number') bytes.writeUInt32BE(field >>> 0);
    else bytes.writeBigUInt64BE(field);
    return [bytes];
  }
  if (typeof field === 'string') return encoded(Buffer.from(field, 'latin1'));
  if (Buffer.isBuffer(field)) return [...encoded(field.length), field];
  const { size, owner, mode, times } = field;
  const parts: [flag: number, fields: Field[] | undefined][] = [
    [HAS.size, size === undefined ? undefined : [BigInt(size)]],
    [HAS.owner, owner && [owner.uid, owner.gid]],
    [HAS.mode, mode === undefined ? undefined : [mode]],
    [HAS.times, times && [Math.max(times.atime, 0), Math.max(times.mtime, 0)]],
  ];
  const flags = parts.reduce((all, [flag, fields]) => (fields ? all | flag : all), 0);
  return [flags, ...parts.flatMap(([, fields]) => fields ?? [])].flatMap(encoded);
}

/** Reads a packet's fields in order. */
export class Packet {
  readonly type: number;
  #at = 1;

  constructor(private readonly body: Buffer) {
    this.type = body.readUInt8();
  }

  uint32(): number {
    return this.#take(4).readUInt32BE();
  }

  uint64(): number {
    return Number(this.#take(8).readBigUInt64BE());
  }

  bytes(): Buffer {
    return this.#take(this.uint32());
  }

  string(): string {
    return this.bytes().toString('latin1');
  }

  attributes(): Attributes {
    const flags = this.uint32();
    return {
      ...(flags & HAS.size && { size: this.uint64() }),
      ...(flags & HAS.owner && { owner: { uid: this.uint32(), gid: this.uint32() } }),
      ...(flags & HAS.mode && { mode: this.uint32() }),
      ...(flags & HAS.times && { times: { atime: this.uint32(), mtime: this.uint32() } }),
    };
  }

  #take(length: number): Buffer {
    if (this.#at + length > this.body.length) throw new Error('an SFTP packet is too short');
    this.#at += length;
    return this.body.subarray(this.#at - length, this.#at);
  }
}

export async function* packetsOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Packet> {
  let [waiting, length, needed]: [Buffer[], number, number] = [[], 0, 4];
  for await (const chunk of chunks) {
    waiting.push(chunk);
    length += chunk.length;
    if (length < needed) continue;
    let rest = Buffer.concat(waiting);
    for (;;) {
      needed = rest.length < 4 ? 4 : 4 + rest.readUInt32BE();
      if (needed > 4 + MAX_PACKET) throw new Error('an SFTP packet is larger than 256 KiB');
      if (rest.length < needed) break;
      yield new Packet(rest.subarray(4, needed));
      rest = rest.subarray(needed);
    }
    [waiting, length] = [[rest], rest.length];
  }
}
