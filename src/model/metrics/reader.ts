import { encodingOf } from '../text-encoding.js';
import { CurveSet, type SavedCurves } from './curve-set.js';
import { parseLine } from './line.js';

/** In characters. A longer line is skipped. */
export const MAX_LINE = 65_536;

/** A carriage return or a backspace begins the next state of a progress bar. */
const LINE_BREAK = /[\n\r\b]/;

/** Turns a stream into curves, piece by piece. A piece may end in the middle of a line, or of a character. */
export class MetricsReader {
  /** How many bytes it has taken. */
  offset = 0;
  readonly #curves: CurveSet;
  #decoder: InstanceType<typeof TextDecoder> | undefined;
  #start = new Uint8Array();
  /** The line so far, or null once that is too long. */
  #line: string | null = '';

  constructor(earlier: SavedCurves) {
    this.#curves = new CurveSet(earlier);
  }

  get saved(): SavedCurves {
    return this.#curves.saved;
  }

  /** Takes the part of `bytes` that is new, so two callers may read the same stream into it at once. */
  take(offset: number, bytes: Uint8Array): void {
    let fresh = bytes.subarray(this.offset - offset);
    this.offset += fresh.length;
    if (!this.#decoder) {
      // It takes two bytes to tell the encoding.
      fresh = Uint8Array.from([...this.#start, ...fresh]);
      this.#start = fresh.slice(0, 1);
      if (fresh.length < 2) return;
      this.#decoder = new TextDecoder(encodingOf(fresh));
    }
    for (const [index, part] of this.#decoder.decode(fresh, { stream: true }).split(LINE_BREAK).entries()) {
      if (index > 0) this.endLine();
      this.#line = this.#line === null || this.#line.length + part.length > MAX_LINE ? null : this.#line + part;
    }
  }

  /** Call it at the end of the stream too, unless the last line may have been cut off in the middle of a number. */
  endLine(): void {
    const line = this.#line && parseLine(this.#line);
    if (line) this.#curves.add(line);
    this.#line = '';
  }
}
