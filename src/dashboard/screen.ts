import { ESCAPE, rowsMoved } from '../model/requests/terminal-codes.js';

/** A longer line goes on in a new row. */
const MAX_COLUMNS = 2000;
/** How far right a sequence may move the cursor, since a few bytes would otherwise fill a whole row. */
const MAX_JUMP = 300;
const MAX_STYLE_LENGTH = 200;
const PIECE = 1024;
const TAB = 8;

const TOKEN = new RegExp(`${ESCAPE.source}|(\\p{Cc})|\\P{Cc}+`, 'gu');
// biome-ignore lint/suspicious/noControlCharactersInRegex: it is the start of an escape sequence
const UNFINISHED = /\x1b(?:\[[0-?]{0,64}[ -/]{0,2}|\][^\x07\x1b\n]{0,2048}\x1b?|[ -/]{0,2})$/;

export interface Row {
  id: number;
  /** Where in the log the row was begun. */
  offset: number;
  characters: string[];
  /** For each character, the colour sequences since the last reset. */
  styles: string[];
  /** Rises with each change. */
  version: number;
}

let rowsMade = 0;

/**
 * Draws a log as a terminal does. A log has no width or height, so lines do not wrap at an edge, and sequences that name
 * a place on the screen are ignored.
 */
export class Screen {
  rows: Row[] = [];
  /** The row that was first written to after `mark`. */
  marked: Row | undefined;
  #isMarking = false;
  #row = 0;
  #column = 0;
  #style = '';
  #unfinished = '';
  readonly #decoder = new TextDecoder();

  /** `end` is the offset in the log up to which it has been drawn. */
  constructor(public end: number) {
    this.addRow();
  }

  /** Stops early once there are more than `maxRows`. */
  write(bytes: Uint8Array, maxRows = Number.POSITIVE_INFINITY): void {
    for (let at = 0; at < bytes.length && this.rows.length <= maxRows; ) {
      const most = bytes.subarray(at, at + PIECE);
      const piece = most.subarray(0, most.indexOf(10) + 1 || most.length);
      at += piece.length;
      const text = this.#unfinished + this.#decoder.decode(piece, { stream: true });
      this.#unfinished = UNFINISHED.exec(text)?.[0] ?? '';
      for (const [token, parameters, letter, control] of text
        .slice(0, text.length - this.#unfinished.length)
        .matchAll(TOKEN)) {
        if (letter) this.command(token, parameters ?? '', letter);
        else if (control) this.control(control, this.end + piece.length);
        else if (!token.startsWith('\x1b')) this.print(token);
      }
      this.end += piece.length;
    }
  }

  mark(): void {
    this.#isMarking = true;
  }

  /** Drops all but the last rows, and says whether any were dropped. */
  keepLast(count: number): boolean {
    const dropped = this.rows.splice(0, Math.max(this.rows.length - count, 0)).length;
    this.#row = Math.max(this.#row - dropped, 0);
    return dropped > 0;
  }

  private print(text: string): void {
    let row = this.changing();
    if (this.#isMarking) [this.marked, this.#isMarking] = [row, false];
    for (const character of text) {
      if (this.#column >= MAX_COLUMNS) {
        this.newLine(this.end);
        row = this.changing();
      }
      while (row.characters.length < this.#column) row.styles[row.characters.push(' ') - 1] = '';
      row.characters[this.#column] = character;
      row.styles[this.#column++] = this.#style;
    }
  }

  private control(character: string, offset: number): void {
    if (character === '\n') this.newLine(offset);
    if (character === '\r') this.#column = 0;
    if (character === '\b') this.#column = Math.max(this.#column - 1, 0);
    if (character === '\t') this.#column += TAB - (this.#column % TAB);
  }

  private command(sequence: string, parameters: string, letter: string): void {
    // Private sequences, such as the one that hides the cursor, draw nothing.
    if (/^[<-?]/.test(parameters)) return;
    const number = Number.parseInt(parameters, 10) || 0;
    this.#row = Math.min(Math.max(this.#row + rowsMoved(parameters, letter), 0), this.rows.length - 1);
    if (letter === 'E' || letter === 'F') this.#column = 0;
    if (letter === 'C') this.#column = Math.max(Math.min(this.#column + (number || 1), MAX_JUMP), this.#column);
    if (letter === 'D') this.#column = Math.max(this.#column - (number || 1), 0);
    if (letter === 'G') this.#column = Math.min((number || 1) - 1, MAX_JUMP);
    if (letter === 'K') this.eraseInLine(number);
    // Clearing the whole screen would hide what the job wrote before, which a terminal keeps in its scrollback.
    if (letter === 'J' && number === 0) {
      this.eraseInLine(0);
      this.rows.length = this.#row + 1;
    }
    if (letter !== 'm') return;
    const style = /^0*$/.test(parameters) ? '' : this.#style + sequence;
    this.#style = style.length > MAX_STYLE_LENGTH ? style.slice(style.indexOf('\x1b', 1)) : style;
  }

  private eraseInLine(mode: number): void {
    const { characters, styles } = this.changing();
    if (mode === 1) {
      characters.fill(' ', 0, this.#column + 1);
      styles.fill('', 0, this.#column + 1);
    } else characters.length = styles.length = Math.min(mode === 0 ? this.#column : 0, characters.length);
  }

  private newLine(offset: number): void {
    this.#column = 0;
    if (++this.#row === this.rows.length) this.addRow(offset);
  }

  private addRow(offset = this.end): void {
    this.rows.push({ id: rowsMade++, offset, characters: [], styles: [], version: 0 });
  }

  private changing(): Row {
    const row = this.rows[this.#row] as Row;
    row.version += 1;
    return row;
  }
}
