import type { BatchTable, BatchTableRow, MetricValue } from '../model/metrics/records.js';

export type Row = BatchTableRow & { place: number };

export interface Column {
  /** Names it in the address. A parameter and a metric may have the same name. */
  id: string;
  name: string;
  isMetric?: boolean;
  cellOf(row: Row): string | MetricValue | null;
}

export function columnsOf({ parameters, metrics }: BatchTable): Column[] {
  return [
    { id: 'job', name: 'Job', cellOf: (row) => (parameters.length > 0 ? row.place : row.name) },
    ...parameters.map((name, at) => ({ id: `p.${name}`, name, cellOf: (row: Row) => row.parameters[at] ?? null })),
    { id: 'status', name: 'Status', cellOf: (row) => row.status },
    ...metrics.map((name, at) => ({
      id: `m.${name}`,
      name,
      isMetric: true,
      cellOf: (row: Row) => row.metrics[at] ?? null,
    })),
  ];
}

const collator = new Intl.Collator('en', { numeric: true });

/** Numbers sort as numbers, also those of parameters such as 1e-3. Missing values and NaN come last, either way. */
export function sorted(rows: Row[], column: Column, isDescending: boolean): Row[] {
  const keyed = rows.map((row) => {
    const value = column.cellOf(row);
    const number = value === null || value === '' ? Number.NaN : Number(String(value).replace(/inf$/, 'Infinity'));
    const rank = value === null ? 3 : value === 'nan' ? 2 : Number.isNaN(number) ? 1 : 0;
    return { row, rank, number, text: String(value) };
  });
  const sign = isDescending ? -1 : 1;
  keyed.sort(
    (a, b) => a.rank - b.rank || sign * (a.rank === 0 ? a.number - b.number || 0 : collator.compare(a.text, b.text)),
  );
  return keyed.map(({ row }) => row);
}

/** Each word has to be a parameter, as in `LR=0.1`, or a part of the name or the status. */
export function matching(rows: Row[], { parameters }: BatchTable, filter: string): Row[] {
  const words = filter.toLowerCase().split(/\s+/).filter(Boolean);
  const tests = words.map((word) => {
    const at = parameters.findIndex((name) => word.startsWith(`${name.toLowerCase()}=`));
    const value = word.slice(word.indexOf('=') + 1);
    return at !== -1 && value
      ? (row: Row) => row.parameters[at]?.toLowerCase() === value
      : (row: Row) => [row.name, row.status, ...row.parameters].join(' ').toLowerCase().includes(word);
  });
  return rows.filter((row) => tests.every((test) => test(row)));
}

const GOLDEN_ANGLE = 137.5;

/** A job keeps its colour however the table is sorted. */
export const colourOfRow = ({ place }: Row) => `oklch(0.64 0.16 ${(255 + place * GOLDEN_ANGLE) % 360})`;
