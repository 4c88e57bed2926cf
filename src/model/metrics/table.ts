import type { BatchTable } from './records.js';

/** These two have a last value, and are the x axis of the other names. */
export const isAxis = (name: string) => name === 'step' || name === 'epoch';

/** The table as a header and rows, for CSV. */
export function cellsOf({ parameters, metrics, rows }: BatchTable): string[][] {
  const header = ['uuid', 'name', 'status'];
  // A job may print its own parameter, and most readers of CSV keep only one column of a name.
  for (const name of parameters) header.push(header.includes(name) ? `${name} (parameter)` : name);
  for (const name of metrics) header.push(header.includes(name) ? `${name} (metric)` : name);
  return [
    header,
    ...rows.map((row) =>
      [row.uuid, row.name, row.status, ...row.parameters, ...row.metrics].map((cell) => String(cell ?? '')),
    ),
  ];
}
