import { appendFile, open, rename, stat } from 'node:fs/promises';
import { type BerthEvent, eventLine } from '../model/records/events.js';
import { ignoreMissing } from '../model/refusal.js';
import { MIB } from '../model/units.js';

const OLD_FILES = 5;
/** The most bytes that one read returns, and how far back a read without a cursor starts. */
const READ_BYTES = 4 * MIB;

/** An append-only log of JSON lines. It is for people and scripts: nothing in Berth depends on it. */
export class EventLog {
  /** Settles once every appended event has been written, or its write has failed. */
  written: Promise<void> = Promise.resolve();
  onError: (error: unknown) => void = () => {};
  #waiting: string[] = [];

  constructor(
    private readonly path: string,
    private readonly onGrowth: () => Promise<void>,
    private readonly maxBytes = 20 * MIB,
  ) {}

  append(event: BerthEvent): void {
    if (this.#waiting.push(eventLine(event)) === 1)
      this.written = this.written.then(() => this.flush()).catch((error) => this.onError(error));
  }

  private async flush(): Promise<void> {
    const text = this.#waiting.splice(0).join('');
    if (((await stat(this.path).catch(ignoreMissing))?.size ?? 0) >= this.maxBytes)
      for (let age = OLD_FILES; age > 0; age -= 1)
        await rename(this.fileOf(age - 1), this.fileOf(age)).catch(ignoreMissing);
    await appendFile(this.path, text, { mode: 0o600 });
    await this.onGrowth();
  }

  private fileOf(age: number): string {
    return age === 0 ? this.path : `${this.path}.${age}`;
  }

  /**
   * The events after a cursor, or the latest events without one. A cursor names its file by inode, so it stays valid
   * across a rotation.
   */
  async read(cursor?: string): Promise<{ events: BerthEvent[]; cursor: string }> {
    const [inode, offset = 0] = cursor?.split(':').map(Number) ?? [];
    const files = await Promise.all(
      Array.from({ length: OLD_FILES + 1 }, (_, age) => stat(this.fileOf(age)).catch(ignoreMissing)),
    );
    const known = files.findIndex((file) => file && file.ino === inode);
    const isUsedUp = known > 0 && offset >= Number(files[known]?.size);
    const age = isUsedUp ? known - 1 : Math.max(known, 0);
    const file = await open(this.fileOf(age)).catch(ignoreMissing);
    if (!file) return { events: [], cursor: cursor ?? '0:0' };
    try {
      const { ino, size } = await file.stat();
      const from = cursor ? (ino === inode ? offset : 0) : Math.max(size - READ_BYTES, 0);
      const { buffer, bytesRead } = await file.read({
        buffer: Buffer.alloc(Math.min(Math.max(size - from, 0), READ_BYTES)),
        position: from,
      });
      const isLast = age > 0 && from + bytesRead >= size;
      const whole = buffer.subarray(0, isLast ? bytesRead : buffer.lastIndexOf('\n') + 1);
      return { events: whole.toString().split('\n').flatMap(parsed), cursor: `${ino}:${from + whole.length}` };
    } finally {
      await file.close();
    }
  }
}

/** Skips partial lines: a full disk can leave one, and a read without a cursor may start in the middle of one. */
function parsed(line: string): BerthEvent[] {
  try {
    return line.startsWith('{') ? [JSON.parse(line)] : [];
  } catch {
    return [];
  }
}
