import Table from 'cli-table3';
import prettyMs from 'pretty-ms';
import { harmless, print } from './output.js';

const LINES =
  'top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid right right-mid';
const NO_BORDERS = { ...Object.fromEntries(LINES.split(' ').map((line) => [line, ''])), middle: '  ' };

type Cell = string | number | null | undefined;

/** Plain columns, which line up for wide characters too. */
export function printTable(rows: Cell[][]): void {
  if (rows.length === 0) return;
  const table = new Table({ chars: NO_BORDERS, style: { 'padding-left': 0, 'padding-right': 0, border: [] } });
  for (const row of rows) table.push(row.map((cell) => harmless(String(cell ?? ''))));
  print(table.toString().replace(/ +$/gm, ''));
}

export function age(time: string): string {
  return `${prettyMs(Math.max(Date.now() - Date.parse(time), 1000), { compact: true })} ago`;
}

export function timeBetween(from: string, to: string | null): string {
  return prettyMs(Math.max((to ? Date.parse(to) : Date.now()) - Date.parse(from), 0));
}
