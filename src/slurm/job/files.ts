import { constants, fstatSync, mkdirSync, openSync, readSync, writeSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

const { O_APPEND, O_CREAT, O_TRUNC, O_WRONLY } = constants;
const COPY_BYTES = 2 ** 20;
/** Berth cuts a log long before this, so more would only be read twice for nothing. */
const MOST_COPIED = 2 ** 30;

/** The files that a script's or a step's streams go to. Streams that name the same file share it. */
export class OutputFiles {
  readonly opened = new Map<string, number>();

  /** Unless it is told otherwise, a job that runs again keeps what its earlier attempts wrote. */
  constructor(
    private readonly folder: string,
    private readonly mode: 'append' | 'truncate' | undefined,
  ) {}

  open(name: string): number {
    const path = resolve(this.folder, name);
    const isKept = this.mode ? this.mode === 'append' : Number(process.env.BERTH_ATTEMPT) > 1;
    if (!this.opened.has(path)) {
      mkdirSync(dirname(path), { recursive: true });
      this.opened.set(path, openSync(path, O_WRONLY | O_CREAT | O_APPEND | (isKept ? 0 : O_TRUNC), 0o666));
    }
    return Number(this.opened.get(path));
  }
}

/** Returns a function that copies what has been added to a file since, so that Berth's log shows it too. */
export function follow(written: number, to: NodeJS.WriteStream): () => void {
  if (!fstatSync(written).isFile()) return () => {};
  const file = openSync(`/proc/self/fd/${written}`, 'r');
  const buffer = Buffer.alloc(COPY_BYTES);
  let position = fstatSync(file).size;
  const last = position + MOST_COPIED;
  return () => {
    for (const end = Math.min(fstatSync(file).size, last); position < end; ) {
      const length = readSync(file, buffer, 0, COPY_BYTES, position);
      if (length === 0) return;
      to.write(Buffer.from(buffer.subarray(0, length)));
      position += length;
    }
  };
}

export const writerOf = (file: number) => (data: Uint8Array | string) => {
  const bytes = Buffer.from(data);
  for (let at = 0; at < bytes.length; ) at += writeSync(file, bytes, at);
};
