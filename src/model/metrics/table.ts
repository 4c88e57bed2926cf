import type { BatchTable } from './records.js';

/** These two have a last value, and are the x axis of the other names. */
export const isAxis = (name: string) => name === 'step' || name === 'epoch';

/** The table as a header and rows, for CSV. */
export function cellsOf({ parameters, metrics, rows }: BatchTable): string[][] {
  return [
    ['uuid', 'name', 'status', ...parameters, ...metrics],
    ...rows.map((row) =>
      [row.uuid, row.name, row.status, ...row.parameters, ...row.metrics].map((cell) => String(cell ?? '')),
    ),
  ];
}
