import { Client } from '../../client/sdk/client.js';
import type { UsageQuery } from '../../model/sharing/usage.js';
import { csvLine } from '../csv.js';
import { type JsonOption, print, printJson } from '../output.js';
import { printTable } from '../table.js';

const FIGURES = ['core_hours', 'gpu_hours', 'gib_hours', 'saved_core_hours', 'saved_gpu_hours'] as const;

export async function usage({
  json,
  csv,
  ...query
}: JsonOption & Partial<UsageQuery> & { csv?: boolean }): Promise<void> {
  const items = await new Client().sharing.usage(query);
  if (json) return printJson({ items });
  const header = [query.per ?? 'since', query.by ?? 'user', ...FIGURES];
  const rows = items.map((item) => [
    item.period,
    item.name,
    ...FIGURES.map((figure) => item[figure].toFixed(csv ? 6 : 2)),
  ]);
  if (csv) for (const row of [header, ...rows]) print(csvLine(row));
  else printTable([header.map((name) => name.replaceAll('_', ' ').toUpperCase()), ...rows]);
}
