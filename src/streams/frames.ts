// Messages on a stream, laid out as Docker does it: a type, three zeros, a 32-bit length, and then the bytes.

export const FRAME = { stdin: 0, stdout: 1, stderr: 2, endOfInput: 3, resize: 4, exit: 5, datagram: 6 } as const;

const HEADER = 8;
const MAX_FRAME = 2 ** 20;

export function frame(type: number, data: Uint8Array | string = ''): Buffer {
  const header = Buffer.alloc(HEADER);
  header[0] = type;
  header.writeUInt32BE(Buffer.byteLength(data), 4);
  return Buffer.concat([header, Buffer.from(data)]);
}

export async function* framesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<{ type: number; data: Buffer }> {
  let rest = Buffer.alloc(0);
  for await (const chunk of chunks) {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= HEADER) {
      const end = HEADER + rest.readUInt32BE(4);
      if (end > HEADER + MAX_FRAME) throw new Error('a frame is larger than 1 MiB');
      if (rest.length < end) break;
      yield { type: Number(rest[0]), data: rest.subarray(HEADER, end) };
      rest = rest.subarray(end);
    }
  }
}
