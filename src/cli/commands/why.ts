import { Client } from '../../client/sdk/client.js';
import { shorten } from '../../model/requests/summary.js';
import { harmless, type JsonOption, print, printJson } from '../output.js';
import { printTable } from '../table.js';

export async function why(id: string, options: JsonOption): Promise<void> {
  const explanation = await new Client().why(id);
  if (options.json) return printJson(explanation);
  for (const reason of explanation.reasons) print(harmless(reason));
  const differences = explanation.nearest?.differences ?? [];
  const cell = (value: unknown) => (value === null ? '-' : shorten(JSON.stringify(value), 100));
  printTable(
    differences.flatMap(({ field, was, now }) => [
      [`  ${field}`, 'was', cell(was)],
      ['', 'now', cell(now)],
    ]),
  );
}
