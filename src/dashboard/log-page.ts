import { Screen } from './screen.js';

export const PAGE_ROWS = 1000;
/** A progress bar takes many bytes for one row, so a page is bounded by both. */
const PAGE_BYTES = 2 ** 22;
const FIRST_READ = 2 ** 17;
/** How much is drawn before a match. */
const LEAD = 2 ** 13;

/** Reads a part of a log, and tells the size of the whole. */
export type ReadLog = (offset: number, length: number) => Promise<{ bytes: Uint8Array; size: number }>;

/** `from` is the start of a row. `near` is any offset, and `match` is one whose row is marked. */
export type Place = { kind: 'end' } | { kind: 'before' | 'from' | 'near' | 'match'; offset: number };

/** The part of a log that is on show. Its cost does not depend on the size of the log. */
export class LogPage {
  screen = new Screen(0);
  start = 0;
  size = 0;

  private constructor(private readonly read: ReadLog) {}

  static async at(place: Place, read: ReadLog): Promise<LogPage> {
    const page = new LogPage(read);
    if (place.kind === 'end') await page.drawUpTo(await page.measure());
    else if (place.kind === 'before') await page.drawUpTo(place.offset);
    else {
      const lead = place.kind === 'from' ? 0 : Math.min(LEAD, place.offset);
      page.begin(place.offset - lead, await page.bytesAt(place.offset - lead, lead), PAGE_ROWS / 4);
      if (place.kind === 'match') page.screen.mark();
      await page.drawOn();
    }
    return page;
  }

  get isAtEnd(): boolean {
    return this.screen.end >= this.size;
  }

  async measure(): Promise<number> {
    await this.bytesAt(0, 0);
    return this.size;
  }

  /** Draws what the job has written since, or begins anew at the end if that is more than a page. */
  async follow(): Promise<void> {
    const bytes = await this.bytesAt(this.screen.end, FIRST_READ);
    if (this.screen.end + bytes.length < this.size) return this.drawUpTo(this.size);
    this.screen.write(bytes);
    this.keepLast(PAGE_ROWS);
  }

  private async drawUpTo(end: number): Promise<void> {
    for (let length = FIRST_READ; ; length = Math.min(length * 6, PAGE_BYTES)) {
      const start = Math.max(end - length, 0);
      const bytes = await this.bytesAt(start, end - start);
      this.begin(start, bytes, PAGE_ROWS);
      if (start === 0 || length === PAGE_BYTES || this.screen.rows.length === PAGE_ROWS) return;
    }
  }

  private async drawOn(): Promise<void> {
    for (let length = FIRST_READ; ; length *= 2) {
      const left = this.start + PAGE_BYTES - this.screen.end;
      this.screen.write(await this.bytesAt(this.screen.end, Math.min(length, left)), PAGE_ROWS);
      if (this.isAtEnd || length >= left || this.screen.rows.length > PAGE_ROWS) return;
    }
  }

  /** Leaves out a broken first line, which the page before then shows whole. */
  private begin(start: number, bytes: Uint8Array, rows: number): void {
    const skipped = start === 0 ? 0 : bytes.subarray(0, LEAD).findIndex((byte) => byte === 10 || byte === 13) + 1;
    this.start = start + skipped;
    this.screen = new Screen(this.start);
    for (let at = skipped; at < bytes.length; at += LEAD) {
      this.screen.write(bytes.subarray(at, at + LEAD));
      this.keepLast(rows);
    }
  }

  private keepLast(rows: number): void {
    if (this.screen.keepLast(rows)) this.start = this.screen.rows[0]?.offset ?? this.start;
  }

  private async bytesAt(offset: number, length: number): Promise<Uint8Array> {
    const { bytes, size } = await this.read(offset, length);
    this.size = size;
    return bytes;
  }
}
