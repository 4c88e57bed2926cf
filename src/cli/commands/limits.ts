import prettyMs from 'pretty-ms';
import { Client } from '../../client/sdk/client.js';
import { formatSize } from '../../model/units.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { printTable } from '../table.js';

export async function limits(user: string | undefined, options: JsonOption): Promise<void> {
  const found = await new Client().sharing.limits(user);
  if (found.policy_problem) say(`the policy file was refused, so the last good one holds: ${found.policy_problem}`);
  for (const warning of found.policy_warnings ?? []) say(`warning: in the policy, ${warning}`);
  if (options.json) return printJson(found);
  print(`${found.user}, in the group ${found.group}\n`);
  printTable([
    ['LIMIT', 'VALUE', 'IN USE', 'FROM'],
    ...found.limits.map(({ name, value, used, source }) => [
      name,
      spelled(name, value),
      spelled(name, used ?? ''),
      source,
    ]),
  ]);
}

function spelled(name: string, value: number | string | boolean): string {
  if (typeof value !== 'number' || value === 0) return String(value);
  if (name === 'max_memory' || name === 'max_storage') return formatSize(value);
  return /time|hold/.test(name) ? prettyMs(value * 1000) : String(Number(value.toFixed(2)));
}
