import type { LogSearch } from '../model/records/job-page.js';
import { ESCAPE, rowsMoved, withoutEscapes } from '../model/requests/terminal-codes.js';
import { MIB } from '../model/units.js';
import { TimeSlice } from '../streams/time-slices.js';

const MAX_MATCHES = 100;
const MAX_SCANNED = 32 * MIB;
const BLOCK = 2 ** 15;
/** The blocks of a longer line overlap by this, which is more than a searched text takes. */
const OVERLAP = 1024;
const [SHOWN_BEFORE, SHOWN] = [80, 240];

/**
 * Finds the lines that hold a text, whatever their case and colours. `bytes` is the log from `offset` on. A line that is
 * redrawn, as a progress bar is, counts once, in the last form that matched.
 */
export async function searchLog(
  bytes: AsyncIterable<Uint8Array>,
  offset: number,
  text: string,
): Promise<Omit<LogSearch, 'size'>> {
  const wanted = text.toLowerCase();
  const items: LogSearch['items'] = [];
  const slice = new TimeSlice();
  /** Each row's place in `items`. */
  const matchedRows = new Map<number, number>();
  let row = 0;
  for await (const { start, block } of blocksOf(bytes, offset)) {
    if (start - offset >= MAX_SCANNED) return { items, next_offset: start };
    await slice.yieldIfOver();
    // Rows are counted only in blocks with a match, which makes the others much quicker.
    if (!withoutEscapes(block.toString()).toLowerCase().includes(wanted)) {
      matchedRows.clear();
      continue;
    }
    for (const { 0: raw, index } of block.toString('latin1').matchAll(/[^\r\n]+|\n/g)) {
      if (raw === '\n') {
        row += 1;
        continue;
      }
      const drawn = drawnAt(block.toString('utf8', index, index + raw.length), row);
      const at = drawn.text.toLowerCase().indexOf(wanted);
      row = drawn.nextRow;
      if (at === -1) continue;
      const place = matchedRows.get(drawn.row) ?? items.length;
      if (place === MAX_MATCHES) return { items, next_offset: start + index };
      matchedRows.set(drawn.row, place);
      const from = Math.max(at - SHOWN_BEFORE, 0);
      items[place] = { offset: start + index, text: drawn.text.slice(from, from + SHOWN + wanted.length) };
    }
  }
  return { items, next_offset: null };
}

/** A line's text, the row on which that begins, and the row on which the line leaves the cursor. */
function drawnAt(line: string, firstRow: number) {
  let [row, nextRow, escaped] = [firstRow, firstRow, 0];
  for (const { 0: sequence, 1: parameters, 2: letter, index } of line.matchAll(ESCAPE)) {
    nextRow += rowsMoved(parameters, letter);
    if (index === escaped) row = nextRow;
    escaped += sequence.length;
  }
  return { text: withoutEscapes(line), row, nextRow };
}

/** Cuts at line ends, so that no match is split. */
async function* blocksOf(chunks: AsyncIterable<Uint8Array>, offset: number) {
  let [start, rest] = [offset, Buffer.alloc(0)];
  for await (const chunk of chunks) {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= BLOCK) {
      const head = rest.subarray(0, BLOCK);
      const end = Math.max(head.lastIndexOf('\n'), head.lastIndexOf('\r')) + 1;
      yield { start, block: head.subarray(0, end || BLOCK) };
      const used = end || BLOCK - OVERLAP;
      [start, rest] = [start + used, rest.subarray(used)];
    }
  }
  yield { start, block: rest };
}
