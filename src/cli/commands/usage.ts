import { Client } from '../../client/sdk/client.js';
import { csvLine } from '../../model/csv.js';
import { STORAGE_KINDS } from '../../model/records/storage.js';
import type { UsageQuery } from '../../model/sharing/usage.js';
import { formatSize } from '../../model/units.js';
import { type JsonOption, print, printJson } from '../output.js';
import { printTable } from '../table.js';

const FIGURES = ['core_hours', 'gpu_hours', 'gib_hours', 'saved_core_hours', 'saved_gpu_hours'] as const;

type Options = JsonOption & Partial<UsageQuery> & { csv?: boolean; storage?: boolean };

export async function usage({ json, csv, storage, ...query }: Options): Promise<void> {
  if (storage) return storageUsage({ json: Boolean(json), csv: Boolean(csv), ...query });
  const items = await new Client().sharing.usage(query);
  if (json) return printJson({ items });
  const header = [query.per ?? 'since', query.by ?? 'user', ...FIGURES];
  const rows = items.map((item) => [
    item.period,
    item.name,
    ...FIGURES.map((figure) => item[figure].toFixed(csv ? 6 : 2)),
  ]);
  printReport(header, rows, csv);
}

async function storageUsage({ json, csv, by }: Options): Promise<void> {
  const items = await new Client().storage.usage({ by });
  if (json) return printJson({ items });
  const figures = [
    'total',
    ...(by === 'group' ? [] : (['max_storage'] as const)),
    ...STORAGE_KINDS,
    'uploads',
  ] as const;
  const spelled = (bytes: number | null) => (bytes === null ? 'unlimited' : csv ? String(bytes) : formatSize(bytes));
  const rows = items.map((item) => [item.name, ...figures.map((figure) => spelled(item[figure]))]);
  printReport([by ?? 'user', ...figures], rows, csv);
}

function printReport(header: string[], rows: string[][], csv: boolean | undefined): void {
  if (csv) for (const row of [header, ...rows]) print(csvLine(row));
  else printTable([header.map((name) => name.replaceAll('_', ' ').toUpperCase()), ...rows]);
}
