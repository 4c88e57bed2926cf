import type { KyselyPlugin, UnknownRow } from 'kysely';
import { BOOLEAN_COLUMNS, JSON_COLUMNS } from './tables.js';

export function encodeValue(value: unknown): unknown {
  if (typeof value === 'boolean') return Number(value);
  return typeof value === 'object' && value !== null ? JSON.stringify(value) : value;
}

/** Undoes `encodeValue` in every result. */
export const decodeColumns: KyselyPlugin = {
  transformQuery: ({ node }) => node,
  async transformResult({ result }) {
    for (const row of result.rows) decodeRow(row);
    return result;
  },
};

export function decodeRow(row: UnknownRow): void {
  for (const column in row) {
    const value = row[column];
    if (typeof value === 'string' && JSON_COLUMNS.has(column)) row[column] = JSON.parse(value);
    else if (typeof value === 'number' && BOOLEAN_COLUMNS.has(column)) row[column] = value === 1;
  }
}
